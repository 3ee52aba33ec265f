package protocol

import "fmt"

// cluster is the discovery payload, or nil if this server has none to give.
func (h *Handler) cluster() []byte {
	if h.svc.Cluster == nil {
		return nil
	}
	return h.svc.Cluster()
}

func (h *adminCommands) config(args [][]byte) {
	switch {
	case h.svc.Cluster == nil || len(args) != 2 || string(args[0]) != "get" || string(args[1]) != "cluster":
		h.say(replyError)
	case h.cluster() == nil:
		h.say("SERVER_ERROR cluster members are not known yet\r\n")
	default:
		h.sendCluster("CONFIG cluster", false, replyEnd)
	}
}

// sendCluster sends the payload in the form of an item, or puts the request off.
func (h *Handler) sendCluster(head string, withCAS bool, tail string) bool {
	payload := h.cluster()
	reply := fmt.Appendf(h.scratch, "%s 0 %d", head, len(payload))
	if withCAS {
		reply = append(reply, " 0"...)
	}
	return h.sendScratch(fmt.Appendf(reply, "\r\n%s\r\n%s", payload, tail))
}
