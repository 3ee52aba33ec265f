// Package protocol turns the bytes of the text, meta and binary protocols into store
// operations, and their results into bytes. It knows no socket.
//
// Requests are handled in batches: scan all that is complete, have the store prefetch the
// keys, then execute in order. Scanning changes nothing, so a batch can be dropped anywhere.
package protocol

import (
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/auth"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// Limits on what a client may send.
const (
	MaxLine         = 2048     // a command line without a key
	maxKeyedLine    = 16 << 10 // as in memcached, so that a key that is far too long costs no connection
	MaxGetLine      = 16 << 20 // get, gets, gat and gats
	MaxLoginRequest = 4000     // one request before login
	MaxBeforeLogin  = 64 << 10 // all of them

	batchSize = store.MaxBatch
	// For -R a retrieval is one request however many keys it has, so it needs its own bound.
	batchesPerTurn = 32
)

// Service is what all connections of a server share. It does not change once they are served.
type Service struct {
	Config config.Config
	Store  *store.Store
	Stats  *stats.Server
	Watch  *watch.Hub
	Log    *slog.Logger

	// Each of these may be nil.
	Users        *auth.Users
	RefreshCerts func() error
	Shutdown     func()
	SetVerbosity func(int)
	LimitChanged func()        // by cache_memlimit
	Cluster      func() []byte // the discovery payload; nil or empty while there is none
	Sampler      Sampler

	shares         *admission.Shares
	crawlerToggled atomic.Bool

	mu            sync.Mutex
	onLimitChange func() // may be nil
}

// NewService returns a service for a store. The caller sets Stats, Watch and Log before it is used.
func NewService(cfg config.Config, items *store.Store) *Service {
	return &Service{Config: cfg, Store: items, shares: admission.NewShares(items, !cfg.DisableEvictions)}
}

// Shares tells how much of the cache's memory connections may hold.
func (svc *Service) Shares() *admission.Shares { return svc.shares }

// MemoryLimit is the cache's limit in bytes: that of -m, or the last that cache_memlimit has set.
func (svc *Service) MemoryLimit() int64 { return svc.Store.WholeLimit() }

// OnLimitChange has notify called after each cache_memlimit, beside LimitChanged. It may be called
// while connections are served, and when it returns no call of the previous function is under way.
func (svc *Service) OnLimitChange(notify func()) {
	svc.mu.Lock()
	defer svc.mu.Unlock()
	svc.onLimitChange = notify
}

func (svc *Service) announceLimit() {
	if svc.LimitChanged != nil {
		svc.LimitChanged()
	}
	svc.mu.Lock()
	defer svc.mu.Unlock()
	if svc.onLimitChange != nil {
		svc.onLimitChange()
	}
}

// A Sampler is shown about one request in SampleEvery. It must be safe for concurrent use,
// and must not keep key, which is nil for a request that has none.
type Sampler interface {
	Sample(command string, key []byte, took time.Duration)
}

// SampleEvery is the mean distance between the batches that a Sampler sees.
const SampleEvery = 256

// A Session is the protocol state of one connection.
type Session struct {
	conn       *stats.Conn
	job        job
	upload     *upload
	stream     *valueStream
	flashReads *store.Loads // nil without flash
	watcher    *watch.Watcher
	get        unfinishedGet
	discard    int // bytes of a refused value that are still to come
	searched   int // bytes of an unfinished line that are known to have no end
	preLogin   int32
	protocol   uint8 // a config.Protocol
	loggedIn   bool
	challenged bool // a SASL step may follow
	mustRefuse bool // the next Feed refuses the unfinished request
	standing   admission.Standing
	quit       bool
}

// Open starts a session on conn, in which listener's protocol is spoken.
func (svc *Service) Open(s *Session, conn *stats.Conn, protocol config.Protocol) {
	*s = Session{conn: conn, protocol: uint8(protocol), loggedIn: svc.Users == nil}
	if svc.Store.Flash() != nil {
		s.flashReads = new(store.Loads)
	}
}

// Close frees what the session holds.
func (s *Session) Close() {
	if s.watcher != nil {
		s.watcher.Close()
		s.watcher = nil
	}
	s.job = nil
	s.endUpload()
	s.endStream()
	s.endFlashReads()
}

// RefuseUnfinished makes the next Feed refuse the unfinished request, instead of waiting for the rest.
func (s *Session) RefuseUnfinished() { s.mustRefuse = true }

// Quit reports whether the client asked for the close. Any other Close follows an error.
func (s *Session) Quit() bool { return s.quit }

// Watching reports whether the connection has become a watcher.
func (s *Session) Watching() bool { return s.watcher != nil }

// Action is what a connection needs before it is fed again. Its reply is always sent first.
type Action uint8

// The actions.
const (
	Read      Action = iota // more input; the unconsumed request has Need bytes, if that is known
	Write                   // Need bytes of room for the reply
	Yield                   // nothing, but others should have a turn
	Poll                    // a pause, since a watcher has no lines just now
	Wait                    // a pause, until there is memory for a value
	ReadFlash               // a call of Session.AwaitFlashRead, and the wait that it asks for
	Close
)

// Next is an Action and its size.
type Next struct {
	Need   int
	Action Action
}

// A Handler carries out requests for one thread. It is not safe for concurrent use.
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
	sampled    bool
	watched    watch.Topics

	untilSample int
	requests    [batchSize]request
	keys        [batchSize]store.Key
	meta        metaFlags
	decodedKey  [store.MaxKey + 2]byte
	scratch     []byte // for replies whose size is not known in advance
}

// NewHandler returns a handler that counts in the thread's counters.
func (svc *Service) NewHandler(counters *stats.Thread) *Handler {
	return &Handler{svc: svc, store: svc.Store.NewWorker(), counters: counters, bodies: make([]Insertion, 0, maxBodies)}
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
	h.decideObservation()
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
	h.store.UseLoads(s.flashReads)
	h.store.Begin()
}

// decideObservation decides whether anybody is told of the requests of this Feed.
func (h *Handler) decideObservation() {
	svc := h.svc
	h.watched, h.sampled = svc.Watch.Wanted(), false
	if svc.Sampler != nil {
		h.untilSample--
		if h.untilSample < 0 {
			h.untilSample, h.sampled = rand.N(2*SampleEvery-1), true
		}
	}
	h.observed = h.sampled || h.watched != 0 || svc.Stats.Detail.Load() || svc.Stats.Verbosity.Load() >= 2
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
			h.sendWatched()
			return len(h.in)
		case h.replyEnded && (s.job != nil || at < len(h.in)):
			h.endTurn()
			return at
		case s.job != nil:
			h.runJob()
			continue
		case s.upload != nil:
			var over bool
			if at, over = h.continueUpload(at); !over {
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
		return h.scanBinary(at)
	case !s.loggedIn:
		return h.scanLogin(at)
	}
	return h.scanText(at)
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
			h.executeObserved(r, k)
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
