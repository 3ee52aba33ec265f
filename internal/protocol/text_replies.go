package protocol

import "github.com/warmshelf/warmshelf/internal/store"

// Clients match on these lines, so they are memcached's, word for word.
const (
	replyOK          = "OK\r\n"
	replyEnd         = "END\r\n"
	replyError       = "ERROR\r\n"
	replyNotFound    = "NOT_FOUND\r\n"
	replyBadFormat   = "CLIENT_ERROR bad command line format\r\n"
	replyBadChunk    = "CLIENT_ERROR bad data chunk\r\n"
	replyBadExptime  = "CLIENT_ERROR invalid exptime argument\r\n"
	replyNotNumeric  = "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"
	replyTooLarge    = "SERVER_ERROR object too large for cache\r\n"
	replyNoMemory    = "SERVER_ERROR out of memory storing object\r\n"
	replyNoMemoryFor = "SERVER_ERROR out of memory\r\n"
)

var storeReplies = [...]string{
	store.OK:         "STORED\r\n",
	store.NotFound:   replyNotFound,
	store.NotStored:  "NOT_STORED\r\n",
	store.Exists:     "EXISTS\r\n",
	store.NotNumeric: replyNotNumeric,
	store.TooLarge:   replyTooLarge,
	store.NoMemory:   replyNoMemory,
}

// A failure is a reply that scanning decided on.
type failure uint8

const (
	unknownCommand failure = iota
	badFormat
	flagsTooLarge
	badExptime
	noKeys
	unauthenticated
	// After these the stream cannot be followed.
	lineTooLong
	lineNoMemory
	loginTooLong
	hangUp
)

var failureReplies = [...]string{
	unknownCommand:  replyError,
	badFormat:       replyBadFormat,
	flagsTooLarge:   replyBadFormat,
	badExptime:      replyBadExptime,
	noKeys:          replyEnd,
	unauthenticated: "CLIENT_ERROR unauthenticated\r\n",
	lineTooLong:     "CLIENT_ERROR line too long\r\n",
	lineNoMemory:    "SERVER_ERROR out of memory reading request\r\n",
	loginTooLong:    "CLIENT_ERROR auth token too long\r\n",
	hangUp:          "",
}

func (r *request) fails(why failure) { r.verb, r.failure = verbFail, why }

func (h *textCommands) fail(r *request, k *store.Key) {
	// The client of a quiet store counts on the old value being gone. So may one whose flags
	// are too large, since memcached cuts them short and stores.
	if len(k.Bytes) > 0 && (r.failure == flagsTooLarge || (r.failure == badFormat && r.quiet)) {
		h.store.DropOutdated(k, &store.Put{Mode: r.mode, Unseen: true})
	}
	h.answer(r.quiet, failureReplies[r.failure])
	if r.valueLen > 0 {
		h.discard(r.valueLen)
	}
	if r.failure >= lineTooLong {
		h.close()
	}
	if !h.session.loggedIn {
		h.spendBeforeLogin(r)
	}
}
