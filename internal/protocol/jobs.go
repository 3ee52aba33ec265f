package protocol

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// A job is a request that takes many steps. Its connection handles nothing else meanwhile.
// A step may put itself off with needRoom.
type job func(*Handler) (done bool)

// A step takes a few microseconds.
const stepsPerTurn = 32

func (h *Handler) startJob(j job) { h.session.job, h.rescan = j, true }

func (h *Handler) runJob() {
	for range stepsPerTurn {
		if h.room() < 0 {
			h.needRoom(0)
		} else if h.session.job(h) {
			h.session.job = nil
			return
		}
		if h.next.Action != Read || h.replyEnded {
			return
		}
	}
	h.next.Action = Yield
}

// A lineWriter appends what a listing says of an item.
type lineWriter func(h *Handler, dst []byte, it *store.Item) []byte

// A listing is a job that describes the items of some classes.
type listing struct {
	cursor    store.Cursor
	classes   uint64
	line      lineWriter
	end       string
	itemsLeft int
	bytesLeft int
}

const unlimited = 1 << 62

func (l *listing) step(h *Handler) bool {
	next, lines := *l, h.scratch
	more := l.classes != 0 && h.store.Walk(&next.cursor, func(it *store.Item) bool {
		isListed := l.classes>>it.Class()&1 != 0
		if isListed && next.itemsLeft > 0 && len(lines) < l.bytesLeft {
			before := len(lines)
			lines = l.line(h, lines, it)
			if len(lines) > before {
				next.itemsLeft--
			}
		}
		return false
	})
	next.bytesLeft -= len(lines)
	done := !more || next.itemsLeft == 0 || next.bytesLeft <= 0
	if done {
		lines = append(lines, l.end...)
	}
	if !h.sendScratch(lines) {
		return false
	}
	*l = next
	return done
}

// overUDP reports whether the request came in a datagram. Commands with long or endless replies are
// refused there, since a forged sender could aim them at somebody else.
func (h *adminCommands) overUDP() bool {
	endpoint := h.session.conn.Endpoint
	return endpoint != nil && endpoint.Network == string(config.NetworkUDP)
}

func (h *adminCommands) dumpKeys(list []byte, line lineWriter, end, forbidden string) {
	classes, ok := parseClasses(list)
	switch {
	case h.svc.Config.DisableDump || h.overUDP():
		h.say(forbidden)
	case !ok:
		h.say(replyBadClass)
	default:
		h.say(replyOK)
		h.startJob((&listing{classes: classes, line: line, end: end, itemsLeft: unlimited, bytesLeft: unlimited}).step)
	}
}

// unixExpiry returns an item's expiry as a Unix time, or never. It rounds down, so that a copy made from a
// dump does not outlive its original.
func (h *Handler) unixExpiry(it *store.Item, never int64) int64 {
	if it.Expiry() == store.Never {
		return never
	}
	times := h.store.Timeline()
	return times.UnixMilli(it.Expiry()) / 1000
}

func metadumpLine(h *Handler, dst []byte, it *store.Item) []byte {
	accessed := h.store.Wall().Add(-time.Duration(it.Idle()) * time.Second)
	return fmt.Appendf(watch.AppendKey(append(dst, "key="...), it.Key()),
		" exp=%d la=%d cas=%d fetch=%s cls=%d size=%d flags=%d \n",
		h.unixExpiry(it, -1), accessed.Unix(), it.CAS(), yesNo(it.Fetched()), it.Class(), it.Size(), it.Flags())
}

func mgdumpLine(_ *Handler, dst []byte, it *store.Item) []byte {
	dst = append(dst, "mg "...)
	if watch.IsPlain(it.Key()) {
		return append(append(dst, it.Key()...), "\r\n"...)
	}
	return append(base64.StdEncoding.AppendEncode(dst, it.Key()), " b\r\n"...)
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func (h *adminCommands) deletePrefix(args [][]byte) {
	noreply := len(args) == 2 && endsInNoreply(args)
	switch {
	case len(args) == 0:
		h.say("CLIENT_ERROR the prefix must not be empty\r\n")
		return
	case len(args) > 1 && !noreply, len(args[0]) > store.MaxKey:
		h.answer(noreply, replyBadFormat)
		return
	case h.svc.Config.DisableFlush:
		h.answer(noreply, "CLIENT_ERROR delete_prefix not allowed\r\n")
		return
	}
	prefix, deleted := bytes.Clone(args[0]), 0
	var cursor store.Cursor
	h.startJob(func(h *Handler) bool {
		more := h.store.Walk(&cursor, func(it *store.Item) bool {
			if !bytes.HasPrefix(it.Key(), prefix) {
				return false
			}
			deleted++
			h.observer.publishDeletion(it.Key(), "delete_prefix", it.Len())
			return true
		})
		if !more {
			h.answer(noreply, fmt.Sprintf("DELETED %d\r\n", deleted))
		}
		return !more
	})
}
