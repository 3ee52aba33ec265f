// Package protocol turns the bytes of the text, meta and binary protocols into store
// operations, and their results into bytes. It knows no socket.
//
// Requests are handled in batches: scan all that is complete, have the store prefetch the
// keys, then execute in order. Scanning changes nothing, so a batch can be dropped anywhere.
package protocol

import (
	"log/slog"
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

	// The store is not exported, so that the transport cannot reach it. What it must know of the
	// cache's memory, it asks the shares.
	store          *store.Store
	shares         *admission.Shares
	crawlerToggled atomic.Bool

	mu            sync.Mutex
	onLimitChange func() // may be nil
}

// NewService returns a service for a store. The caller sets Stats, Watch and Log before it is used.
func NewService(cfg config.Config, items *store.Store) *Service {
	return &Service{Config: cfg, store: items, shares: admission.NewShares(items, !cfg.DisableEvictions)}
}

// Shares tells how much of the cache's memory connections may hold.
func (svc *Service) Shares() *admission.Shares { return svc.shares }

// MemoryLimit is the cache's limit in bytes: that of -m, or the last that cache_memlimit has set.
func (svc *Service) MemoryLimit() int64 { return svc.store.WholeLimit() }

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
	flashReads *store.FlashReads // nil without flash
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
	if svc.store.Flash() != nil {
		s.flashReads = new(store.FlashReads)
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
