package main

// Every call into the store is in this file.

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/store"
)

const maxThreadsDepth = 32

type threadsWorkload struct {
	name, label string
	shape       shape
	depth       int
	hotKey      bool // all requests are for one of the shape's keys
	separate    bool // also measure two threads with a store each
	target      report.Target
}

var threadsWorkloads = []threadsWorkload{
	{name: "threads-uniform", label: "uniform keys", shape: pipeline, depth: 32, target: report.RatioAtLeast(1.7)},
	{name: "threads-hot", label: "one hot key", shape: pipeline, depth: 32, hotKey: true},
	{name: "threads-evicting", label: "evicting", shape: evicting, depth: 16, separate: true, target: report.RatioAtLeast(1.6)},
	{name: "threads-web", label: "web", shape: web, depth: 16, separate: true, target: report.RatioAtLeast(1.6)},
	{name: "threads-resizing", label: "resizing", shape: resizing, depth: 16, separate: true, target: report.RatioAtLeast(1.6)},
}

func (w threadsWorkload) workloadName() string { return w.name }

func runThreads(b *bench) ([]report.Table, error) {
	table := b.table("threads", "The store alone: thousands of keys per second (higher is better)",
		"No sockets and no parsing. The first two rows have batches of 32 keys, 10% sets and 64 B values, and the others batches of 16."+
			" Separate stores share nothing, so they show what the machine allows.")
	table.Subject, table.Baseline, table.OffPage = "Two cores", "One core", true
	for _, w := range wanted(b, threadsWorkloads) {
		rows, err := w.measure(b)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		table.Rows = append(table.Rows, rows...)
	}
	return []report.Table{table}, nil
}

func (w threadsWorkload) measure(b *bench) ([]report.Row, error) {
	w.shape.depth = w.depth
	t := b.traffic(w.shape, speedMemory)
	shared, callers, err := settledStore(t, 0, 1)
	if err != nil {
		return nil, err
	}
	defer shared.Close()
	if w.hotKey {
		t.keys = 1
	}
	sides := []turn{callTogether(callers...), callTogether(callers[0])}
	if b.alone > 0 {
		return nil, b.runAlone(w.name, os.Getpid(), sides[0])
	}
	if w.separate {
		other, its, err := settledStore(t, 2)
		if err != nil {
			return nil, err
		}
		defer other.Close()
		sides = append(sides, callTogether(callers[0], its[0]))
	}
	results, err := b.takeTurns(b.halfTurns(), sides)
	if err != nil {
		return nil, err
	}
	rows := []report.Row{{Name: w.label, Subject: results[0].perSecond(), Baseline: results[1].perSecond(), Target: w.target}}
	if w.separate {
		rows = append(rows, report.Row{Name: w.label + ", separate stores", Subject: results[2].perSecond(), Baseline: results[1].perSecond()})
	}
	b.progress("%s: %.2fx", w.name, rows[0].Ratio())
	return rows, nil
}

// settledStore returns a store that is ready to be timed, and a caller with each generator number.
func settledStore(t *traffic, numbers ...int) (*store.Store, []*storeCaller, error) {
	cache, err := store.New(store.Options{Limit: int64(t.memory) * mib, MaxValue: t.sizes.most, Threads: 2, Clock: clock.System()})
	if err != nil {
		return nil, nil, err
	}
	var callers []*storeCaller
	for _, number := range numbers {
		callers = append(callers, &storeCaller{worker: cache.NewWorker(), requests: *t.generator(number)})
	}
	first := callers[0]
	preload := first.requests.preload(maxThreadsDepth)
	for batch := preload(nil); len(batch) > 0 && err == nil; batch = preload(batch) {
		err = first.call(batch)
	}
	// New keys have no preload, so they have to fill the memory first.
	for err == nil && (t.keys == 0 && first.requests.setBytes < t.memory*mib || t.sizes.varies() && !first.requests.hasTurnedOver()) {
		err = first.callNext()
	}
	if err != nil {
		cache.Close()
		return nil, nil, err
	}
	return cache, callers, nil
}

// A storeCaller uses the store as the protocol does.
type storeCaller struct {
	_        [128]byte // keeps two callers off one cache line
	worker   *store.Worker
	requests generator
	batch    [maxThreadsDepth]wire.Request
	keys     [maxThreadsDepth]store.Key
	names    [maxThreadsDepth][wire.KeySize]byte
	value    []byte
	version  uint32
	checker  wire.Checker
	counts   load.Counts
}

func (c *storeCaller) callNext() error { return c.call(c.requests.batch(c.batch[:0])) }

func (c *storeCaller) call(batch []wire.Request) error {
	c.worker.Begin()
	for i := range batch {
		c.worker.SetKey(&c.keys[i], batch[i].AppendKey(c.names[i][:0]))
		c.keys[i].ToStore = batch[i].Set
	}
	c.worker.BeginBatch(c.keys[:len(batch)])
	defer c.worker.EndBatch()
	for i := range batch {
		do := c.get
		if batch[i].Set {
			do = c.set
		}
		outcome := do(&c.keys[i], &batch[i])
		if outcome == wire.Unanswered || outcome == wire.Miss && !c.requests.sizes.varies() {
			return fmt.Errorf("the store gave a wrong answer for %s", c.names[i])
		}
		c.counts[outcome]++
	}
	return nil
}

// set and get return Unanswered for a wrong answer.
func (c *storeCaller) set(key *store.Key, r *wire.Request) wire.Outcome {
	c.version++
	r.Version = c.version
	c.value = r.AppendValue(c.value[:0])
	if c.worker.Put(key, &store.Put{Value: c.value, Expiry: c.worker.Expiry(int64(r.TTL))}).Status != store.OK {
		return wire.Unanswered
	}
	return wire.Stored
}

func (c *storeCaller) get(key *store.Key, r *wire.Request) wire.Outcome {
	item, _, status := c.worker.Get(key, c.requests.sizes.most)
	if status == store.NotFound {
		return wire.Miss
	} else if status != store.OK {
		return wire.Unanswered
	}
	c.value = item.AppendValue(c.value[:0])
	item.Release()
	if !c.checker.IsValue(c.value, r) {
		return wire.Unanswered
	}
	return wire.Hit
}

// callTogether is a turn in which each caller has a thread.
func callTogether(callers ...*storeCaller) turn {
	return func(length time.Duration) (done tally, err error) {
		start, failures := time.Now(), make([]error, len(callers))
		var running sync.WaitGroup
		for i, c := range callers {
			running.Go(func() {
				var err error
				for c.counts = (load.Counts{}); err == nil && time.Since(start) < length; {
					err = c.callNext()
				}
				failures[i] = err
			})
		}
		running.Wait()
		done.elapsed = time.Since(start)
		for _, c := range callers {
			done.counts.Add(c.counts)
		}
		return done, errors.Join(failures...)
	}
}
