package protocol

import (
	"bytes"
	"strconv"
)

// The commands in this file tune slabs and lists that warmshelf does not have. They check
// their arguments and answer as memcached does, so that scripts go on working.

// slabClasses is the number of class IDs that memcached's commands accept.
const slabClasses = 64

func parseFloat(b []byte) (float64, bool) {
	f, err := strconv.ParseFloat(string(b), 64)
	return f, err == nil
}

func replyIf(ok bool, otherwise string) string {
	if ok {
		return replyOK
	}
	return otherwise
}

func slabsReply(args [][]byte) string {
	switch {
	case len(args) == 3 && string(args[0]) == "reassign":
		from, fromOK := parseSigned(args[1])
		to, toOK := parseSigned(args[2])
		switch {
		case !fromOK || !toOK:
			return replyBadFormat
		case from == to:
			return "SAME src and dst class are identical\r\n"
		case from < -1 || from >= slabClasses || to < 0 || to >= slabClasses:
			return "BADCLASS invalid src or dst class id\r\n"
		}
		return "NOSPARE source class has no spare pages\r\n"
	case len(args) < 2 || string(args[0]) != "automove":
		return replyError
	}
	switch string(args[1]) {
	case "ratio", "freeratio", "window":
		if len(args) < 3 {
			return replyError
		}
		_, ok := parseFloat(args[2])
		return replyIf(ok, replyError)
	}
	level, ok := parseUnsigned(args[1])
	if !ok {
		return replyBadFormat
	}
	return replyIf(level <= 2, replyError)
}

// tuneEviction answers `lru`, of which only temp_ttl has an effect.
func (h *adminCommands) tuneEviction(args [][]byte) string {
	if len(args) < 2 {
		return replyError
	}
	switch string(args[0]) {
	case "mode":
		return replyIf(string(args[1]) == "flat" || string(args[1]) == "segmented", replyError)
	case "temp_ttl":
		seconds, ok := parseSigned(args[1])
		if ok {
			h.svc.store.SetTemporaryTTL(seconds)
		}
		return replyIf(ok, replyError)
	case "tune":
		if len(args) >= 5 {
			return lruTuneReply(args[1:])
		}
	}
	return replyError
}

func lruTuneReply(args [][]byte) string {
	hot, hotOK := parseUnsigned(args[0])
	warm, warmOK := parseUnsigned(args[1])
	hotFactor, hotFactorOK := parseFloat(args[2])
	warmFactor, warmFactorOK := parseFloat(args[3])
	switch {
	case !hotOK || !warmOK || !hotFactorOK || !warmFactorOK:
		return replyError
	case hot > 80 || warm > 80-hot:
		return "ERROR hot and warm pcts must not exceed 80\r\n"
	}
	return replyIf(hotFactor > 0 && warmFactor > 0, "ERROR hot/warm age factors must be greater than 0\r\n")
}

const replyBadClass = "BADCLASS invalid class id\r\n"

func (h *adminCommands) crawler(args [][]byte) {
	noreply := endsInNoreply(args)
	if noreply {
		args = args[:len(args)-1]
	}
	switch {
	case len(args) == 2 && string(args[0]) == "metadump":
		h.dumpKeys(args[1], metadumpLine, replyEnd, "ERROR metadump not allowed\r\n")
	case len(args) == 2 && string(args[0]) == "mgdump":
		h.dumpKeys(args[1], mgdumpLine, "EN\r\n", "ERROR key dump not allowed\r\n")
	case len(args) == 1 && (string(args[0]) == "enable" || string(args[0]) == "disable"):
		enable := string(args[0]) == "enable"
		toggled := enable == h.svc.Config.CrawlerOff
		changed := h.svc.crawlerToggled.Swap(toggled) != toggled
		h.answer(noreply, replyIf(changed || !enable, "ERROR failed to start lru crawler thread\r\n"))
	default:
		h.answer(noreply, crawlerReply(args))
	}
}

func crawlerReply(args [][]byte) string {
	if len(args) != 2 {
		return replyError
	}
	number, isNumber := parseUnsigned(args[1])
	switch string(args[0]) {
	case "crawl":
		_, ok := parseClasses(args[1])
		return replyIf(ok, replyBadClass)
	case "tocrawl":
		return replyIf(isNumber, replyBadFormat)
	case "sleep":
		if !isNumber {
			return replyBadFormat
		}
		return replyIf(number <= 1_000_000, "CLIENT_ERROR sleep must be one second or less\r\n")
	}
	return replyError
}

// parseClasses returns a bit for each class in a list.
func parseClasses(list []byte) (classes uint64, ok bool) {
	if string(list) == "all" || string(list) == "hash" {
		return 1<<slabClasses - 1, true
	}
	for word := range bytes.SplitSeq(list, []byte(",")) {
		class, ok := parseUnsigned(word)
		if !ok || class < 1 || class >= slabClasses {
			return 0, false
		}
		classes |= 1 << class
	}
	return classes, true
}
