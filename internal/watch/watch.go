// Package watch carries the log lines of the `watch` command from the threads that make them
// to the connections that asked for them.
package watch

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/clock"
)

// Topics is a set of kinds of lines.
type Topics uint32

// The topics.
const (
	Fetchers Topics = 1 << iota
	Mutations
	Evictions
	Deletions
	Connections
)

// MaxWatchers bounds the memory of the watchers' buffers.
const MaxWatchers = 20

// A Hub is safe for concurrent use. Its lock is the last that anyone takes.
type Hub struct {
	clock      clock.Clock
	bufferSize int
	onChange   func(Topics)
	wanted     atomic.Uint32

	mu            sync.Mutex
	watchers      []*Watcher
	line          []byte
	lastID        uint64
	sent, skipped uint64
}

// A Watcher is one connection's subscription.
type Watcher struct {
	hub     *Hub
	topics  Topics
	pending []byte // whole lines
	lost    int    // lines since the last one in pending
}

// NewHub returns a hub that keeps bufferSize bytes for each watcher. It calls onChange
// with the topics that are wanted whenever a watcher comes or goes.
func NewHub(clk clock.Clock, bufferSize int, onChange func(Topics)) *Hub {
	return &Hub{clock: clk, bufferSize: bufferSize, onChange: onChange}
}

// Wanted is the topics that anybody watches. It is one load.
func (h *Hub) Wanted() Topics { return Topics(h.wanted.Load()) }

// Watch returns nil if there are MaxWatchers already.
func (h *Hub) Watch(topics Topics) *Watcher {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.watchers) == MaxWatchers {
		return nil
	}
	w := &Watcher{hub: h, topics: topics, pending: make([]byte, 0, h.bufferSize)}
	h.setWatchers(append(h.watchers, w))
	return w
}

// Close ends the subscription.
func (w *Watcher) Close() {
	h := w.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	h.setWatchers(slices.DeleteFunc(h.watchers, func(other *Watcher) bool { return other == w }))
}

func (h *Hub) setWatchers(watchers []*Watcher) {
	h.watchers = watchers
	var wanted Topics
	for _, w := range watchers {
		wanted |= w.topics
	}
	h.wanted.Store(uint32(wanted))
	h.onChange(wanted)
}

// Publish offers a line to the topic's watchers: its type, its key unless that is nil, then
// the formatted fields. It never waits for a watcher; one whose buffer is full loses the line.
func (h *Hub) Publish(topic Topics, kind string, key []byte, format string, fields ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastID++
	h.line = h.line[:0]
	for _, w := range h.watchers {
		if w.topics&topic == 0 {
			continue
		}
		if w.lost == 0 && len(h.line) == 0 {
			now := h.clock.Wall()
			h.line = fmt.Appendf(h.line, "ts=%d.%06d gid=%d type=%s ", now.Unix(), now.Nanosecond()/1000, h.lastID, kind)
			if key != nil {
				h.line = append(AppendKey(append(h.line, "key="...), key), ' ')
			}
			h.line = append(fmt.Appendf(h.line, format, fields...), '\n')
		}
		if w.lost > 0 || len(w.pending)+len(h.line) > cap(w.pending) {
			w.lost++
			h.skipped++
			continue
		}
		w.pending = append(w.pending, h.line...)
		h.sent++
	}
}

// Drain appends the waiting lines that fit into dst's capacity, and reports whether more wait.
func (w *Watcher) Drain(dst []byte) (_ []byte, more bool) {
	const skipNoteRoom = 32
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	room := max(0, cap(dst)-len(dst)-skipNoteRoom)
	n := bytes.LastIndexByte(w.pending[:min(room, len(w.pending))], '\n') + 1
	dst = append(dst, w.pending[:n]...)
	w.pending = w.pending[:copy(w.pending, w.pending[n:])]
	if len(w.pending) == 0 && w.lost > 0 {
		dst = fmt.Appendf(dst, "skipped=%d\n", w.lost)
		w.lost = 0
	}
	return dst, len(w.pending) > 0
}

// Counts are the figures for `stats`.
func (h *Hub) Counts() (watchers int, sent, skipped uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.watchers), h.sent, h.skipped
}

// Published counts the lines that were offered to watchers.
func (h *Hub) Published() uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.lastID
}
