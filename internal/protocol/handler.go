package protocol

import (
	"fmt"
	"runtime/debug"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
)

// A Handler carries out requests for one thread. It is not safe for concurrent use.
//
// It runs the batches itself, and has what all protocols share: the input, the reply, and the
// operations on the store. Each family of commands is a type of its own, which embeds the Handler
// to reach those. All are concrete, so a request makes only direct calls.
type Handler struct {
	svc      *Service
	store    *store.Worker
	counters *stats.Thread

	// These last for one Feed.
	session    *Session
	in, out    []byte
	bodies     []Insertion
	bodiesLen  int
	replyEnded bool
	storedLen  int
	next       Next
	turns      int  // requests until the connection yields
	rescan     bool // the rest of the batch no longer follows the stream
	observed   bool // somebody is told of requests; see observe.go

	requests [batchSize]request
	keys     [batchSize]store.Key
	scratch  []byte // for replies whose size is not known in advance

	scanner  textScanner
	text     textCommands
	meta     metaCommands
	binary   binaryProtocol
	admin    adminCommands
	reports  statsCommands
	uploader uploader
	observer observer
}

// NewHandler returns a handler that counts in the thread's counters.
func (svc *Service) NewHandler(counters *stats.Thread) *Handler {
	h := &Handler{svc: svc, store: svc.store.NewWorker(), counters: counters, bodies: make([]Insertion, 0, maxBodies)}
	h.scanner = textScanner{h}
	h.text = textCommands{h}
	h.meta = metaCommands{Handler: h}
	h.binary = binaryProtocol{h}
	h.admin = adminCommands{h}
	h.reports = statsCommands{h}
	h.uploader = uploader{h}
	h.observer = observer{Handler: h}
	return h
}

// Feed handles the complete requests at the start of in, and appends their replies to out
// without growing it. It keeps neither. The caller presents what was not consumed again.
//
// A panic closes the connection. One that strikes inside the store is not recovered, since
// the store may be damaged.
func (h *Handler) Feed(s *Session, in, out []byte) (consumed int, reply Reply, next Next) {
	defer func() {
		if h.session != nil && !h.store.Busy() {
			h.notePanic(recover())
			h.store.EndBatch()
			for i := range h.bodies {
				h.bodies[i].Body.Close()
			}
			consumed, reply, next = len(in), Reply{Bytes: out}, Next{Action: Close}
		}
	}()
	h.session, h.in, h.out, h.next = s, in, out, Next{}
	h.bodies, h.bodiesLen, h.replyEnded, h.storedLen = h.bodies[:0], 0, false, 0
	h.turns = h.svc.Config.RequestsPerEvent
	h.begin(s)
	h.observer.decideObservation()
	consumed = h.feed()
	if h.next.Action == Read {
		s.endFlashReads() // any that are left were for items that have changed
	}
	s.mustRefuse = false
	reply.Bytes, reply.Bodies, reply.StoredLen, next = h.out, h.bodies, h.storedLen, h.next
	h.session, h.in, h.out = nil, nil, nil
	return consumed, reply, next
}

// begin prepares the store's worker for a session. It passes on the session's flash reads first, because
// Begin may end a batch for a flush that is due. That would touch the previous session's flash reads,
// which another thread may be using by now.
func (h *Handler) begin(s *Session) {
	h.store.UseFlashReads(s.flashReads)
	h.store.Begin()
}

// feed goes on with what the session has under way, then runs batches until input, room or the turn ends.
// It returns how much input it consumed.
func (h *Handler) feed() (at int) {
	s := h.session
	for batches := 0; h.next.Action == Read; batches++ {
		skipped := min(s.discard, len(h.in)-at)
		s.discard -= skipped
		at += skipped
		switch {
		case s.stream != nil:
			h.continueStream()
			continue
		case s.watcher != nil:
			h.admin.sendWatched()
			return len(h.in)
		case h.replyEnded && (s.job != nil || at < len(h.in)):
			h.endTurn()
			return at
		case s.job != nil:
			h.runJob()
			continue
		case s.upload != nil:
			var over bool
			if at, over = h.uploader.continueUpload(at); !over {
				return at
			}
			continue
		case at == len(h.in):
			return at
		case batches >= batchesPerTurn && s.get.left > 0:
			h.yield()
			return at
		}
		n := h.scan(at)
		if n == 0 {
			return at
		}
		h.next.Need = 0
		at = h.executeBatch(n)
		if s.stream != nil {
			h.continueStream() // now, even if the turn is over, since its trailer is in the reply
		}
	}
	return at
}

// scan fills the batch from the input at an offset, and returns how many requests it found.
func (h *Handler) scan(at int) int {
	s := h.session
	if s.protocol == uint8(config.ProtocolAuto) {
		s.protocol = uint8(config.ProtocolASCII)
		if h.in[at] == requestMagic {
			s.protocol = uint8(config.ProtocolBinary)
		}
	}
	switch {
	case s.protocol == uint8(config.ProtocolBinary):
		return h.binary.scanBatch(at)
	case !s.loggedIn:
		return h.scanner.scanLogin(at)
	}
	return h.scanner.scanBatch(at)
}

// executeBatch carries out the n requests that scan found, until one is put off or ends the batch. It
// returns the offset of the first input that it did not consume.
func (h *Handler) executeBatch(n int) int {
	h.rescan = false
	h.store.BeginBatch(h.keys[:n])
	if h.session.hasFlashReads() {
		h.startFlashReads(0, n)
	}
	for i := range n {
		r, k := &h.requests[i&(batchSize-1)], &h.keys[i&(batchSize-1)]
		if h.room() < 0 || h.mustSendFirst(k) {
			h.needRoom(0)
		} else if h.observed && r.verb != verbUpload {
			h.observer.executeObserved(r, k)
		} else {
			h.execute(r, k)
		}
		if h.isPutOff() {
			if h.next.Action == ReadFlash {
				h.startFlashReads(i+1, n)
				h.session.flashReads.AwaitAllIfShort()
			}
			return h.stopAt(r, r.start)
		}
		if !r.continues {
			h.turns--
			if h.turns == 0 {
				h.yield()
			}
		}
		if h.rescan || h.next.Action != Read || i == n-1 {
			return h.stopAt(r, r.end)
		}
	}
	panic("protocol: an empty batch")
}

// yield ends the turn because it has had its share of requests, and counts that.
func (h *Handler) yield() {
	if h.next.Action == Read {
		h.counters.Add(stats.Yields, 1)
		h.next.Action = Yield
	}
}

// endTurn lets other connections go first after a request that took as long as a great many ordinary ones.
func (h *Handler) endTurn() {
	if h.next.Action == Read {
		h.next.Action = Yield
	}
}

// discard skips the next n bytes of input, which are the value of a refused request.
func (h *Handler) discard(n int) { h.session.discard, h.rescan = n, true }

func (h *Handler) close() { h.next = Next{Action: Close} }

func (h *Handler) quit() {
	h.session.quit = true
	h.close()
}

func (h *Handler) notePanic(cause any) {
	h.counters.Add(stats.Panics, 1)
	h.svc.Log.Error("closing a connection after a panic", "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
	h.session, h.in, h.out = nil, nil, nil
}
