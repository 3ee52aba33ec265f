package protocol

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// statsCommands carries out `stats` and its variants, for the text and the binary protocol.
type statsCommands struct{ *Handler }

// A statFormat spells reports in one protocol.
type statFormat struct {
	stat   func(dst []byte, name, value string) []byte
	item   func(dst []byte, key, description string) []byte // of cachedump
	detail func(dst, text []byte) []byte
	end    string
	// The replies to `reset` and to `detail on` or `off`.
	reset, ok string
}

var textFormat = statFormat{
	stat:   func(dst []byte, name, value string) []byte { return fmt.Appendf(dst, "STAT %s %s\r\n", name, value) },
	item:   func(dst []byte, key, about string) []byte { return fmt.Appendf(dst, "ITEM %s %s\r\n", key, about) },
	detail: func(dst, text []byte) []byte { return append(dst, text...) },
	end:    replyEnd, reset: "RESET\r\n", ok: replyOK,
}

func (f *statFormat) appendAll(dst []byte, report []stats.Stat) []byte {
	for _, s := range report {
		dst = f.stat(dst, s.Name, s.Value)
	}
	return dst
}

func (h *statsCommands) sendText(args [][]byte) { h.say(h.report(args, &textFormat)) }

// report carries out `stats` with its arguments, or returns the text protocol's error line.
func (h *statsCommands) report(args [][]byte, format *statFormat) (problem string) {
	defer h.endTurn()
	source := h.svc.Stats
	name := ""
	if len(args) > 0 {
		name, args = string(args[0]), args[1:]
	}
	var report []stats.Stat
	switch name {
	case "":
		report = source.General()
	case "settings":
		report = source.Settings()
	case "items":
		report = source.Items()
	case "slabs":
		report = source.Slabs()
	case "extstore":
		h.reportRegions(format)
		return ""
	case "reset":
		source.Reset()
		h.say(format.reset)
		return ""
	case "conns":
		h.reportConns(format)
		return ""
	case "sizes":
		if h.svc.Config.TrackSizes {
			h.reportSizes(format)
			return ""
		}
		report = []stats.Stat{{Name: "sizes_status", Value: "disabled"}}
	case "detail":
		return h.reportDetail(args, format)
	case "cachedump":
		return h.cachedump(args, format)
	default:
		return replyError
	}
	h.sendScratch(append(format.appendAll(h.scratch, report), format.end...))
	return ""
}

func (h *statsCommands) reportConns(format *statFormat) {
	conns := h.svc.Stats.Conns.List()
	h.startJob(func(h *Handler) bool {
		h.session.conn.SetState(stats.ConnParsing)
		if len(conns) == 0 {
			h.say(format.end)
			return true
		}
		if h.sendScratch(format.appendAll(h.scratch, conns[0].Report())) {
			conns = conns[1:]
		}
		return false
	})
}

func (h *statsCommands) reportRegions(format *statFormat) {
	const perStep = 32
	regions, next := h.svc.Stats.FlashRegions(), 0
	h.startJob(func(h *Handler) bool {
		if next == len(regions) {
			h.say(format.end)
			return true
		}
		if end := min(next+perStep, len(regions)); h.sendScratch(format.appendAll(h.scratch, stats.RegionReport(next, regions[next:end]))) {
			next = end
		}
		return false
	})
}

// reportSizes counts when it is asked, so that track_sizes costs stores nothing.
func (h *statsCommands) reportSizes(format *statFormat) {
	const step = 32
	var cursor store.Cursor
	counts, walking := make(map[int]int), true
	h.startJob(func(h *Handler) bool {
		if walking {
			walking = h.store.Walk(&cursor, func(it *store.Item) bool {
				counts[(it.Size()+step-1)/step*step]++
				return false
			})
			return false
		}
		reply := h.scratch
		for _, size := range slices.Sorted(maps.Keys(counts)) {
			reply = format.stat(reply, strconv.Itoa(size), strconv.Itoa(counts[size]))
		}
		return h.sendScratch(append(reply, format.end...))
	})
}

func (h *statsCommands) reportDetail(args [][]byte, format *statFormat) (problem string) {
	if h.svc.Config.DisableDump {
		return "CLIENT_ERROR stats detail not allowed\r\n"
	}
	action := ""
	if len(args) > 0 {
		action = string(args[0])
	}
	switch action {
	case "on", "off":
		h.svc.Stats.Detail.Store(action == "on")
		h.observer.decideObservation()
		h.say(format.ok)
	case "dump":
		h.sendScratch(format.detail(h.scratch, h.svc.Stats.AppendDetail(nil)))
	default:
		return "CLIENT_ERROR usage: stats detail on|off|dump\r\n"
	}
	return ""
}

// As in memcached; `lru_crawler metadump` has no such limit.
const maxCachedump = 2 << 20

func (h *statsCommands) cachedump(args [][]byte, format *statFormat) (problem string) {
	switch {
	case h.svc.Config.DisableDump:
		return "CLIENT_ERROR stats cachedump not allowed\r\n"
	case len(args) < 2:
		return "CLIENT_ERROR bad command line\r\n"
	}
	class, classOK := parseUnsigned(args[0])
	limit, limitOK := parseUnsigned(args[1])
	switch {
	case !classOK || !limitOK:
		return replyBadFormat
	case class >= slabClasses:
		return "CLIENT_ERROR Illegal slab id\r\n"
	case limit == 0:
		limit = unlimited
	}
	l := &listing{end: format.end, itemsLeft: int(min(limit, unlimited)), bytesLeft: maxCachedump}
	// Clients ask for every class in turn, and most are empty.
	if class < counts.Classes && h.svc.Stats.Store().Counts[class][counts.Items] > 0 {
		l.classes = 1 << class
	}
	l.line = func(h *Handler, dst []byte, it *store.Item) []byte {
		if !watch.IsPlain(it.Key()) {
			return dst
		}
		return format.item(dst, string(it.Key()), fmt.Sprintf("[%d b; %d s]", it.Len(), h.unixExpiry(it, 0)))
	}
	h.startJob(l.step)
	return ""
}
