package protocol

import "math"

// tuneFlash carries out the extstore command. Most of its settings have no meaning here, and are
// only checked.
func (h *adminCommands) tuneFlash(args [][]byte) (ok bool) {
	if len(args) < 2 {
		return false
	}
	settings := h.svc.store.FlashSettings()
	number, ok := parseUnsigned(args[1])
	switch string(args[0]) {
	case "item_size":
		settings.MinItem = int(min(number, math.MaxInt32))
	case "recache_rate":
		settings.RecacheRate = int(min(number, math.MaxInt32))
	case "max_frag":
		settings.MaxLive, ok = parseFloat(args[1])
		if math.IsNaN(settings.MaxLive) {
			return false
		}
	case "free_memchunks":
		return ok && len(args) > 2
	case "item_age", "low_ttl", "compact_under", "drop_under", "max_sleep", "drop_unread":
		return ok
	default:
		return false
	}
	if ok {
		h.svc.store.SetFlashSettings(settings)
	}
	return ok
}
