package protocol

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// An observer tells watchers, prefix statistics, the sampler and the debug log what requests did.
// Handler.observed keeps all of it off the path of a server that has none of them.
type observer struct {
	*Handler
	untilSample int // calls of Feed before the next that is sampled

	// These last for one Feed.
	sampled bool
	watched watch.Topics
}

// decideObservation decides whether anybody is told of the requests of this Feed.
func (h *observer) decideObservation() {
	svc := h.svc
	h.watched, h.sampled = svc.Watch.Wanted(), false
	if svc.Sampler != nil {
		h.untilSample--
		if h.untilSample < 0 {
			h.untilSample, h.sampled = rand.N(2*SampleEvery-1), true
		}
	}
	h.observed = h.sampled || h.watched != 0 || svc.Stats.Detail.Load() || svc.Stats.Verbosity.Load() >= 2
}

func (h *observer) executeObserved(r *request, k *store.Key) {
	if h.svc.Stats.Verbosity.Load() >= 2 {
		defer h.logRequest(r, k, h.session.loggedIn, len(h.out))
	}
	if !h.sampled {
		h.execute(r, k)
		return
	}
	start := stats.Now()
	h.execute(r, k)
	took := stats.Now() - start
	uncounted := r.verb == verbMetaGet && h.meta.flags.isUncounted()
	if !h.isPutOff() && h.session.loggedIn && !uncounted {
		h.sample(h.commandOf(r), k.Bytes, took)
	}
}

// logRequest logs a command's name and its reply's first line, and so never a value. Before
// login, or in a line that is no command, even the first word may be a secret.
func (h *observer) logRequest(r *request, k *store.Key, loggedIn bool, replyAt int) {
	if h.isPutOff() || h.store.Busy() {
		return
	}
	command, reply := h.commandOf(r), h.out[replyAt:]
	if r.verb == verbBinary {
		command = fmt.Sprintf("%s (opcode %#02x)", command, h.in[r.start+1])
		if len(reply) >= headerLen {
			reply = fmt.Appendf(nil, "status %#02x", be.Uint16(reply[6:]))
		}
	} else {
		reply, _, _ = bytes.Cut(reply, []byte("\r\n"))
		if isKnownCommand := r.verb == verbCommand && string(reply) != "ERROR"; loggedIn && isKnownCommand {
			line := words(h.in[r.start:r.lineEnd])
			command = string(line.next())
		}
	}
	if command == "incr" || command == "decr" {
		reply = bytes.TrimLeft(reply, "0123456789")
	}
	h.svc.Log.Debug("request", "conn", h.session.conn.ID, "command", command, "key", string(k.Bytes), "reply", string(reply))
}

func (h *observer) sample(command string, key []byte, took time.Duration) {
	if command == "other" || len(key) == 0 || len(key) > store.MaxKey {
		key = nil
	}
	h.svc.Sampler.Sample(command, key, took)
}

// commandOf is one of a few names that do not depend on the protocol.
func (h *observer) commandOf(r *request) string {
	switch r.verb {
	case verbGet, verbMetaGet:
		return "get"
	case verbStore, verbMetaSet:
		return "set"
	case verbBinary:
		switch opcodes[h.in[r.start+1]].operation {
		case opGet:
			return "get"
		case opStore:
			return "set"
		case opDelete:
			return "delete"
		case opCount:
			return "count"
		}
	case verbCommand:
		line := words(h.in[r.start:r.lineEnd])
		switch string(line.next()) {
		case "touch":
			return "get"
		case "delete", "md":
			return "delete"
		case "incr", "decr", "ma":
			return "count"
		}
	}
	return "other"
}

func (h *observer) countPrefix(k *store.Key, use stats.PrefixUse) {
	if h.svc.Stats.Detail.Load() {
		h.counters.CountPrefix(k.Bytes, use)
	}
}

func (h *observer) noteFetch(k *store.Key, got *store.Fetched) {
	status, class, size, use := "not_found", 0, 0, stats.PrefixUse{Gets: 1}
	if got.Expired {
		status = "expired"
	} else if got.Item != nil && !got.Created {
		status, class, size, use.Hits = "found", got.Item.Class(), got.Item.Len(), 1
	}
	h.countPrefix(k, use)
	if h.watched&watch.Fetchers != 0 {
		h.svc.Watch.Publish(watch.Fetchers, "item_get", k.Bytes, "status=%s clsid=%d cfd=%d size=%d",
			status, class, h.session.conn.ID, size)
	}
}

var (
	modeNames    = [...]string{store.Set: "set", store.Add: "add", store.Replace: "replace", store.Append: "append", store.Prepend: "prepend"}
	outcomeNames = [...]string{
		store.OK: "stored", store.NotFound: "not_found", store.NotStored: "not_stored", store.Exists: "exists",
		store.NotNumeric: "not_stored", store.TooLarge: "too_large", store.NoMemory: "no_memory",
	}
)

func (h *observer) noteStore(k *store.Key, p *store.Put, result store.Result) {
	h.countPrefix(k, stats.PrefixUse{Sets: 1})
	command := modeNames[p.Mode]
	if p.CompareCAS && p.Mode == store.Set {
		command = "cas"
	}
	h.publishMutation(k, command, result.Status, result.Expiry, result.Len)
}

func (h *observer) noteCount(k *store.Key, d *store.Delta, result store.Counted) {
	command := "incr"
	if d.Decrement {
		command = "decr"
	}
	h.publishMutation(k, command, result.Status, result.Expiry, len(appendUint(make([]byte, 0, 20), result.Value)))
}

func (h *observer) publishMutation(k *store.Key, command string, status store.Status, expiry store.Expiry, size int) {
	if h.watched&watch.Mutations != 0 {
		h.svc.Watch.Publish(watch.Mutations, "item_store", k.Bytes, "status=%s cmd=%s ttl=%d clsid=%d cfd=%d size=%d",
			outcomeNames[status], command, max(0, h.store.SecondsLeft(expiry)),
			counts.ClassOf(len(k.Bytes), size), h.session.conn.ID, size)
	}
}

func (h *observer) noteDelete(k *store.Key, d *store.Delete, command string, result store.Result) {
	h.countPrefix(k, stats.PrefixUse{Deletes: 1})
	if result.Status == store.OK && !d.Invalidate && !d.Empty {
		h.publishDeletion(k.Bytes, command, result.Len)
	}
}

func (h *observer) publishDeletion(key []byte, command string, size int) {
	if h.watched&watch.Deletions != 0 {
		h.svc.Watch.Publish(watch.Deletions, "deleted", key, "cmd=%s clsid=%d size=%d",
			command, counts.ClassOf(len(key), size), size)
	}
}

// PublishEviction tells watchers of an eviction. It suits store.Store.OnEviction.
func (svc *Service) PublishEviction(it *store.Item) {
	svc.Watch.Publish(watch.Evictions, "eviction", it.Key(), "fetch=%s ttl=%d la=%d clsid=%d size=%d",
		yesNo(it.Fetched()), it.SecondsLeft(), it.Idle(), it.Class(), it.Len())
}
