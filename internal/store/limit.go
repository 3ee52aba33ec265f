package store

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
)

const (
	minLimit = 2 << 20
	// What counts against the limit for each page, beside the page itself.
	pageOverhead = pages.Overhead + itemlog.PageOverhead

	// The most of the limit that Options.Reserved gets, so that items keep their promised share.
	// With flash they need less of it, since their values can leave.
	reservedPart, reservedPartWithFlash = 10, 6
)

// ErrLimit is returned by SetLimit for a size that this store cannot take on.
var ErrLimit = errors.New("out of bounds or unable to adjust")

// A memoryLimit divides the limit among its owners. It is safe for concurrent use.
type memoryLimit struct {
	opts    *Options
	sources *reclaim.Sources
	whole   atomic.Int64

	mu        sync.Mutex // guards askedLoan, and changes to the division
	askedLoan int64
}

// A division is the limit by owner, in bytes. What the first three leave is pages.
type division struct {
	whole                  int64
	lent, reserved, codecs int64
}

func (d division) pages() int {
	return int((d.whole - d.lent - d.reserved - d.codecs) / (pages.Size + pageOverhead))
}

func (l *memoryLimit) init(opts *Options, sources *reclaim.Sources) {
	l.opts, l.sources = opts, sources
	l.whole.Store(opts.Limit)
}

func (l *memoryLimit) least() int64 { return max(2*int64(l.opts.MaxValue), minLimit) }

func (l *memoryLimit) divide() division {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.divideLocked()
}

// kept is the whole limit, less what is lent.
func (l *memoryLimit) kept() int64 {
	whole := l.whole.Load()
	if l.opts.NoEvict {
		return whole
	}
	return min(whole, max(whole-l.askedLoan, whole/2, l.least()))
}

func (l *memoryLimit) divideLocked() division {
	d := division{whole: l.whole.Load()}
	d.lent = d.whole - l.kept()
	part := int64(reservedPart)
	if l.opts.Flash != nil {
		part = reservedPartWithFlash
	}
	if l.opts.Reserved != nil {
		d.reserved = min(l.opts.Reserved(d.whole), d.whole/part)
	}
	if l.sources.Compressors != nil {
		d.codecs, _ = l.sources.Compressors.Charged()
	}
	return d
}

func (l *memoryLimit) set(whole int64) error {
	if whole < l.least() || whole > 1<<pages.AddressBits {
		return ErrLimit
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.whole.Store(whole)
	if l.sources.Compressors != nil {
		l.sources.Compressors.Resize(whole)
	}
	l.apply()
	return nil
}

func (l *memoryLimit) lend(bytes int64) (lent int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.askedLoan = bytes
	return l.apply().lent
}

// recharge follows a change in the memory of compression.
func (l *memoryLimit) recharge() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.apply()
}

func (l *memoryLimit) apply() division {
	d := l.divideLocked()
	_ = l.sources.Table.SetLimit(d.whole-d.lent, d.pages()) // only the first call, in New, can fail
	l.sources.Maintenance.Interrupt()
	return d
}
