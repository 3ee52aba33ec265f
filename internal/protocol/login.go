package protocol

import (
	"bytes"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
)

// scanLogin is scanBatch for a client that has not logged in. It takes one request at a
// time, and the only one it accepts is `set <any> <any> <any> <bytes>` with "user password".
func (h *textScanner) scanLogin(at int) int {
	r := &h.requests[0]
	*r, h.keys[0].Bytes = request{start: at, verb: verbLogin}, nil
	line, whole := h.scanLine(r, true)
	if !whole {
		if r.verb == verbFail {
			return 1
		}
		return 0
	}
	var room [5][]byte
	args := words(line).split(room[:])
	length, ok := parseDigits(room[4])
	switch {
	case h.svc.Config.SASL: // it needs the binary protocol
		r.fails(hangUp)
	case string(room[0]) == "quit":
		r.verb, r.args = verbCommand, r.lineEnd
	case len(args) < len(room) || string(args[0]) != "set" || !ok:
		r.fails(unauthenticated)
		r.skipValue(announcedLength(line))
	case length > uint64(MaxLoginRequest-len(line)):
		r.fails(loginTooLong)
	default:
		r.valueLen, r.trailer = int(length), uint8(len("\r\n"))
		r.end += r.valueLen + len("\r\n")
		if r.end > len(h.in) {
			h.next.Need = r.end - r.start
			return 0
		}
	}
	return 1
}

func (h *textCommands) login(r *request) {
	var token store.Put
	ok := h.takeValue(r, &token)
	user, password, hasBoth := bytes.Cut(token.Value, []byte(" "))
	switch {
	case !ok:
		h.say("CLIENT_ERROR bad command line termination\r\n")
	case !hasBoth:
		h.say("CLIENT_ERROR bad authentication token format\r\n")
	case h.logIn(h.svc.Users.Verify(user, password)):
		h.say("STORED\r\n")
		return
	default:
		h.say("CLIENT_ERROR authentication failure\r\n")
	}
	h.spendBeforeLogin(r)
}

func (h *Handler) logIn(verified bool) bool {
	h.counters.Add(stats.Logins, 1)
	if !verified {
		h.counters.Add(stats.FailedLogins, 1)
		h.svc.Log.Info("login failed", "peer", h.session.conn.Peer)
	}
	h.session.loggedIn, h.rescan = verified, true
	return verified
}

// spendBeforeLogin closes a connection that keeps talking without logging in.
func (h *Handler) spendBeforeLogin(r *request) {
	h.session.preLogin += int32(min(r.end-r.start+h.session.discard, MaxBeforeLogin))
	if h.session.preLogin >= MaxBeforeLogin {
		h.close()
	}
}

func (h *binaryProtocol) sasl(p packet, r *request) {
	const mechanism = "PLAIN"
	mayTry := p.opcode() == opSASLAuth || h.session.challenged
	h.session.challenged = false
	switch {
	case !h.svc.Config.SASL:
		h.sendStatus(p, statusUnknownCommand)
		return
	case p.opcode() == opSASLList:
		h.sendPacket(p, statusOK, nil, mechanism)
	case string(p.key()) == mechanism && p.opcode() == opSASLAuth && len(p.value()) == 0:
		h.session.challenged = true
		h.sendPacket(p, statusAuthContinue, nil, "")
	case h.logIn(mayTry && string(p.key()) == mechanism && h.svc.Users.VerifyPlain(p.value())):
		h.sendPacket(p, statusOK, nil, "Authenticated")
	default:
		h.sendStatus(p, statusAuthError)
	}
	if !h.session.loggedIn {
		h.spendBeforeLogin(r)
	}
}
