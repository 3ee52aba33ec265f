//go:build !race

package store

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/internal/valuetest"
)

const (
	longestRequest = 8 * time.Second // of waiting, while the process runs
	longestLife    = 4 * time.Second // of the items that expire
	retryPause     = time.Millisecond
)

// sources are what values are cut from: noise, and text of two schemas.
var sources = sync.OnceValue(func() [3][]byte {
	const size = 9 * mib
	return [3][]byte{randomValue(1, size), valuetest.Text(1, 1, size), valuetest.Text(2, 1, size)}
})

// A mix is the traffic of one episode.
type mix struct {
	keys            int
	sizes           [2]int // the usual size lies between them
	longPercent     int    // of values, with any size up to the largest
	readPercent     int
	expiringPercent int
	readsNewItems   bool
	source          int
	isOver          bool
}

func (s *simulation) drawMix() mix {
	r := s.random
	m := mix{
		sizes:       oneOf(r, [2]int{0, 300}, [2]int{500, 3000}, [2]int{9000, 11_000}, [2]int{PageSize - 100, PageSize + 100}, [2]int{0, 80_000}),
		longPercent: oneOf(r, 0, 0, 1), readPercent: oneOf(r, 5, 30, 60), expiringPercent: oneOf(r, 0, 0, 30),
		readsNewItems: r.IntN(2) == 0, source: r.IntN(len(sources())),
	}
	usual := min((m.sizes[0]+m.sizes[1])/2, s.setup.MaxValue) + m.longPercent*s.setup.MaxValue/200
	m.keys = min(1+int(s.setup.Limit)/100*oneOf(r, 50, 80, 150, 600)/usual, simKeys)
	return m
}

func (s *simulation) drawValue() []byte {
	size := s.mix.sizes[0] + s.random.IntN(s.mix.sizes[1]-s.mix.sizes[0])
	if s.random.IntN(100) < s.mix.longPercent {
		size = s.random.IntN(s.setup.MaxValue + 1)
	}
	source, size := sources()[s.mix.source], min(size, s.setup.MaxValue)
	return source[s.random.IntN(len(source)-size):][:size]
}

type verb string

// A request takes as many turns as its client needs to send or take the value, and to wait.
type request struct {
	verb    verb
	key     int
	value   []byte
	exptime int64

	draft    *Draft // nil if the value comes whole
	status   Status // of the last attempt
	attempts int    // since it last got on

	// A long reply that is on its way, and what it has yet to give.
	reader Reader
	stream *Stream
	left   []byte
}

func (r *request) String() string {
	return fmt.Sprintf("%s of key %d with %d bytes", r.verb, r.key, len(r.value))
}

// A simClient is a connection.
type simClient struct {
	*simulation
	worker  *Worker
	reads   FlashReads
	request *request // nil between requests
	wakesAt time.Duration
	lastSet int
}

func (c *simClient) dueAt() time.Duration {
	if c.request == nil && c.mix.isOver {
		return never
	}
	return c.wakesAt
}

func (c *simClient) takeTurn() {
	c.worker.UseFlashReads(&c.reads)
	c.worker.Begin()
	c.worker.BeginBatch(nil)
	for range 1 + c.random.IntN(4) {
		if c.request == nil && !c.mix.isOver {
			c.request = c.drawRequest()
		}
		if c.request == nil || !c.goOn(c.request) {
			break
		}
		c.model.inFlight -= len(c.request.value)
		c.request = nil
	}
	c.worker.EndBatch()
	if c.request == nil {
		c.reads.Close()
	} else if status := c.request.status; status == OnFlash || status == Delayed {
		c.wait(c.request, status)
	}
}

func (c *simClient) drawRequest() *request {
	r := &request{verb: "get", key: c.random.IntN(c.mix.keys)}
	if c.random.IntN(100) < c.mix.expiringPercent {
		r.exptime = 1 + c.random.Int64N(int64(longestLife/time.Second)-1)
	}
	if c.random.IntN(100) < c.mix.readPercent {
		if c.mix.readsNewItems && c.random.IntN(3) > 0 {
			r.key = c.lastSet
		}
		return r
	}
	r.verb = oneOf[verb](c.random, "add", "append", "prepend", "touch", "delete")
	if c.random.IntN(4) > 0 {
		r.verb, c.lastSet = "set", r.key
	}
	if r.verb == "touch" || r.verb == "delete" {
		return r
	}
	r.value = c.drawValue()
	// The server lets uploads claim half of the cache, or one of them more.
	if c.model.inFlight > 0 && c.model.inFlight+len(r.value) > int(c.store.Limit()/2) {
		r.value = r.value[:min(len(r.value), 100)]
	}
	c.model.inFlight += len(r.value)
	if len(r.value) > 64<<10 || (len(r.value) > 0 && c.random.IntN(8) == 0) {
		r.draft = new(Draft)
	}
	return r
}

// goOn takes a request one step further, and reports whether it has ended.
func (c *simClient) goOn(r *request) (ended bool) {
	key := new(Key)
	c.worker.SetKey(key, simKey(r.key))
	var status Status
	switch {
	case len(r.left) > 0:
		return c.takeReply(r)
	case r.verb == "get":
		status = c.get(r, key)
	case r.verb == "touch":
		status = c.touch(r, key)
	case r.verb == "delete":
		status = c.worker.Delete(key, &Delete{}).Status
		c.model.lookUp(r.key, status == OK, c.worker)
		c.model.remove(r.key)
	case r.draft != nil && r.draft.Len() < len(r.value):
		status = c.upload(r, key)
		if status == OK {
			r.status, r.attempts = OK, 0
			return false
		}
	default:
		status = c.put(r, key)
	}
	c.history.Write([]byte{byte(status), byte(r.key), byte(c.now)})
	r.status = status
	return status != OnFlash && status != Delayed && len(r.left) == 0
}

func (c *simClient) wait(r *request, status Status) {
	r.attempts++
	if r.attempts > int(longestRequest/retryPause) {
		c.fail("%v is put off for ever", r)
	}
	switch {
	case status == Delayed:
		c.wakesAt = c.now + retryPause
	case !c.reads.Await(func() { c.wakesAt = 0 }):
		c.wakesAt = never
	}
}

func (c *simClient) get(r *request, key *Key) Status {
	it, _, status := c.worker.Get(key, PageSize)
	if status == OnFlash && c.random.IntN(4) == 0 {
		c.worker.SetKey(key, simKey(c.random.IntN(c.mix.keys)))
		c.worker.ReadAhead(key)
	}
	if status != OK && status != NotFound {
		return status
	}
	if status == NotFound {
		c.model.lookUp(r.key, false, c.worker)
		return status
	}
	defer it.Release()
	want := c.model.lookUp(r.key, true, c.worker)
	if it.Len() != len(want.value) || it.CAS() != want.cas {
		c.fail("%v gives %d bytes with token %d, and not %d with %d", r, it.Len(), it.CAS(), len(want.value), want.cas)
	}
	switch {
	case it.Len() < PageSize:
		c.expectBytes(r, it.AppendValue(nil), want.value)
	case it.Compressed():
		r.stream, r.left = new(Stream), want.value
		it.OpenStream(r.stream)
	default:
		r.reader = it.Pin()
		r.left = want.value[:r.reader.Len()]
		c.expectBytes(r, it.AppendTail(nil), want.value[len(r.left):])
	}
	return OK
}

func (c *simClient) expectBytes(r *request, got, want []byte) {
	if !bytes.Equal(got, want) {
		c.fail("%v gives wrong bytes", r)
	}
}

func (c *simClient) takeReply(r *request) (ended bool) {
	const perTurn = 8 * BlockSize
	got := make([]byte, 0, min(len(r.left), perTurn))
	got = got[:r.reader.Copy(got[:cap(got)])]
	for r.stream != nil && len(got) < cap(got) {
		got = c.worker.AppendBlock(got, r.stream)
	}
	c.expectBytes(r, got, r.left[:len(got)])
	r.left = r.left[len(got):]
	hangsUp := c.random.IntN(100) == 0
	if len(r.left) > 0 && !hangsUp {
		return false
	}
	r.reader.Close()
	if r.stream != nil {
		r.stream.Close()
	}
	return true
}

func (c *simClient) touch(r *request, key *Key) Status {
	var got Fetched
	expiry := c.worker.Expiry(r.exptime)
	status := c.worker.Fetch(key, &Fetch{Room: AnyLength, Touch: true, Expiry: expiry}, &got)
	if it := c.model.lookUp(r.key, status != NotFound, c.worker); status == OK {
		got.Item.Release()
		it.expiry = expiry
	} else if status != NotFound {
		c.fail("%v has status %d", r, status)
	}
	return status
}

func (c *simClient) putOf(r *request) *Put {
	mode := map[verb]Mode{"set": Set, "add": Add, "append": Append, "prepend": Prepend}[r.verb]
	p := &Put{Mode: mode, Draft: r.draft, Expiry: c.worker.Expiry(r.exptime)}
	if r.draft == nil {
		p.Value = r.value
	}
	return p
}

func (c *simClient) upload(r *request, key *Key) Status {
	rest := r.value[r.draft.Len():]
	_, status := c.worker.Write(r.draft, rest[:min(len(rest), 1+c.random.IntN(256<<10))])
	if status == NoMemory {
		c.model.refused(r)
		r.draft.Discard(nil)
		c.worker.Refuse(key, c.putOf(r), status, len(r.value))
	}
	return status
}

func (c *simClient) put(r *request, key *Key) Status {
	p := c.putOf(r)
	result := c.worker.Put(key, p)
	next := simItem{value: r.value, expiry: p.Expiry, cas: result.CAS}
	switch {
	case result.Status == OnFlash, result.Status == Delayed:
		return result.Status
	case result.Status == NoMemory:
		c.model.refused(r)
		return result.Status
	case r.verb == "add":
		c.model.lookUp(r.key, result.Status != OK, c.worker)
	case r.verb == "set" && result.Status != OK:
		c.fail("%v has status %d", r, result.Status)
	case r.verb == "set":
	case len(c.model.items[r.key].value)+len(r.value) > c.setup.MaxValue && result.Status == NotStored:
	default:
		if old := c.model.lookUp(r.key, result.Status == OK, c.worker); old != nil {
			next.value, next.expiry = slices.Concat(old.value, r.value), old.expiry
			if r.verb == "prepend" {
				next.value = slices.Concat(r.value, old.value)
			}
		}
	}
	if result.Status == OK {
		c.model.store(r.key, next)
	}
	return result.Status
}
