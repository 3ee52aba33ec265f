package protocol

import (
	"fmt"
	"math"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// adminCommands carries out the commands that act on the server or on many items at once.
type adminCommands struct{ *Handler }

const replyNoFlush = "CLIENT_ERROR flush_all not allowed\r\n"

func (h *adminCommands) flushAll(args [][]byte) {
	if len(args) > 2 {
		h.say(replyError)
		return
	}
	noreply := endsInNoreply(args)
	delay, ok := int64(0), true
	if len(args) == 2 || (len(args) == 1 && !noreply) {
		delay, ok = parseExptime(args[0])
	}
	switch {
	case !ok:
		h.counters.Add(stats.Flushes, 1)
		h.answer(noreply, replyBadExptime)
	case h.flush(delay):
		h.answer(noreply, replyOK)
	default:
		h.answer(noreply, replyNoFlush)
	}
}

// flush invalidates all items after a delay, for either protocol. It returns false if -F forbids that.
func (h *adminCommands) flush(delay int64) bool {
	h.counters.Add(stats.Flushes, 1)
	if h.svc.Config.DisableFlush {
		return false
	}
	at := h.store.Expiry(delay)
	h.store.Flush(at)
	h.svc.Stats.NoteFlush(h.store.SecondsLeft(at))
	h.endTurn()
	return true
}

func (h *adminCommands) verbosity(args [][]byte) {
	if len(args) != 1 && len(args) != 2 {
		h.say(replyError)
		return
	}
	level, ok := parseUnsigned(args[0])
	if !ok {
		h.answer(endsInNoreply(args), replyBadFormat)
		return
	}
	const mostVerbose = 2
	level = min(level, mostVerbose)
	h.svc.Stats.Verbosity.Store(int32(level))
	if h.svc.SetVerbosity != nil {
		h.svc.SetVerbosity(int(level))
	}
	h.answer(endsInNoreply(args), replyOK)
}

func (h *adminCommands) memoryLimit(args [][]byte) {
	if len(args) != 1 && len(args) != 2 {
		h.say(replyError)
		return
	}
	megabytes, ok := parseUnsigned(args[0])
	reply := replyOK
	switch {
	case !ok || megabytes > math.MaxUint32:
		reply = replyError
	case megabytes < 8:
		reply = "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m\r\n"
	case megabytes > 1_000_000_000:
		reply = "MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes\r\n"
	case h.svc.store.SetLimit(int64(megabytes)<<20) != nil:
		reply = "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust\r\n"
	default:
		h.svc.Log.Info("memory limit changed", "megabytes", megabytes)
		h.svc.announceLimit()
	}
	h.answer(endsInNoreply(args), reply)
}

func (h *adminCommands) shutdown(args [][]byte) {
	switch {
	case !h.svc.Config.EnableShutdown || h.svc.Shutdown == nil:
		h.say("SERVER_ERROR: shutdown not enabled\r\n")
	case len(args) > 1 || (len(args) == 1 && string(args[0]) != "graceful"):
		h.say("CLIENT_ERROR invalid shutdown mode\r\n")
	default:
		h.svc.Shutdown()
		h.quit()
	}
}

func (h *adminCommands) refreshCerts(args [][]byte) {
	reply := replyOK
	if h.svc.RefreshCerts == nil {
		reply = "Error TLS not enabled\r\n"
	} else if err := h.svc.RefreshCerts(); err != nil {
		h.svc.Log.Error("certificates not refreshed", "cause", err)
		reply = fmt.Sprintf("Error refreshing certificates: %.200q\r\n", err.Error())
	}
	h.answer(endsInNoreply(args), reply)
}

var watchTopics = map[string]watch.Topics{
	"fetchers": watch.Fetchers, "mutations": watch.Mutations, "evictions": watch.Evictions,
	"deletions": watch.Deletions, "connevents": watch.Connections,
	// memcached has these too. Nothing here makes such lines.
	"rawcmds": 0, "sysevents": 0, "proxyreqs": 0, "proxyevents": 0, "proxyuser": 0,
}

func (h *adminCommands) startWatching(args [][]byte) {
	if h.svc.Config.DisableWatch || h.overUDP() {
		h.say("CLIENT_ERROR watch commands not allowed\r\n")
		return
	}
	var topics watch.Topics
	if len(args) == 0 {
		topics = watch.Fetchers
	}
	for _, name := range args {
		topic, known := watchTopics[string(name)]
		if !known {
			h.say(replyError)
			return
		}
		topics |= topic
	}
	h.session.watcher = h.svc.Watch.Watch(topics)
	if h.session.watcher == nil {
		h.say("WATCHER_TOO_MANY log watcher limit reached\r\n")
		return
	}
	h.say(replyOK)
	h.rescan = true
}

func (h *adminCommands) sendWatched() {
	var more bool
	h.out, more = h.session.watcher.Drain(h.out)
	if more {
		h.needRoom(0)
	} else {
		h.next.Action = Poll
	}
}
