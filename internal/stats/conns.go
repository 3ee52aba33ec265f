package stats

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// ConnState is what a connection is doing, in memcached's terms.
type ConnState int32

// The states.
const (
	ConnWaiting ConnState = iota
	ConnReadingValue
	ConnWriting
	ConnWatching
	ConnListening
	ConnParsing
)

func (s ConnState) String() string {
	return [...]string{"conn_waiting", "conn_nread", "conn_mwrite", "conn_watch", "conn_listening", "conn_parse_cmd"}[s]
}

// An Endpoint is a listening socket.
type Endpoint struct {
	Network string // tcp, udp or unix
	Address string
}

func (e *Endpoint) String() string { return e.Network + ":" + e.Address }

// A Conn describes a client's connection or a listener. The fields are fixed once it is added.
type Conn struct {
	ID       int // its file descriptor
	Peer     netip.AddrPort
	Endpoint *Endpoint

	state      atomic.Int32
	lastActive atomic.Int32 // seconds since processStart
}

var processStart = time.Now()

// Now is the real monotonic time by which connections are aged.
func Now() time.Duration { return time.Since(processStart) }

// SetState is cheap when nothing changes.
func (c *Conn) SetState(state ConnState) {
	if c.state.Load() != int32(state) {
		c.state.Store(int32(state))
	}
}

// SetActive records that a request arrived at a time given by Now.
func (c *Conn) SetActive(now time.Duration) {
	if second := int32(now / time.Second); c.lastActive.Load() != second {
		c.lastActive.Store(second)
	}
}

// Conns is the set of connections and listeners.
type Conns struct {
	mu   sync.Mutex
	all  map[*Conn]struct{}
	open int // clients
}

// Admit adds a client unless limit clients are connected.
func (cs *Conns) Admit(c *Conn, limit int) bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.open >= limit {
		return false
	}
	cs.open++
	cs.add(c)
	return true
}

// AddListener adds a listener for good.
func (cs *Conns) AddListener(c *Conn) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c.SetState(ConnListening)
	cs.add(c)
}

func (cs *Conns) add(c *Conn) {
	if cs.all == nil {
		cs.all = make(map[*Conn]struct{})
	}
	c.SetActive(Now())
	cs.all[c] = struct{}{}
}

// Remove takes out a client that was admitted.
func (cs *Conns) Remove(c *Conn) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	delete(cs.all, c)
	cs.open--
}

// Open counts the clients.
func (cs *Conns) Open() int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.open
}

// Len counts clients and listeners.
func (cs *Conns) Len() int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return len(cs.all)
}

// List returns all connections and listeners by rising ID.
func (cs *Conns) List() []*Conn {
	cs.mu.Lock()
	list := slices.Collect(maps.Keys(cs.all))
	cs.mu.Unlock()
	slices.SortFunc(list, func(a, b *Conn) int { return cmp.Compare(a.ID, b.ID) })
	return list
}
