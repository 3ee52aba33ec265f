package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/process"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// server is a running contender, with the steps that families share.
type server struct {
	*process.Server
	contender *contender
	oneCore   bool
	tls       *tls.Config
	history   load.History
}

func (s *server) clientOptions(connections int, dialect wire.Dialect) load.Options {
	// A spinning client would take CPU from a server that may use every core.
	return load.Options{Connections: connections, Dialect: dialect, Spin: s.oneCore, TLS: s.tls, History: &s.history}
}

func (s *server) dial(connections int, dialect wire.Dialect) (*load.Client, error) {
	return load.Dial(s.Port, s.clientOptions(connections, dialect))
}

// drive runs a source to its end.
func (s *server) drive(connections int, dialect wire.Dialect, source load.Source) (load.Counts, error) {
	client, err := s.dial(connections, dialect)
	if err != nil {
		return load.Counts{}, err
	}
	defer client.Close()
	counts, err := client.Run(source, load.Forever)
	if err != nil {
		return counts, err
	}
	return counts, s.checkRefusals(counts)
}

// checkRefusals holds warmshelf to its promise to find room for every value.
// memcached makes no such promise.
func (s *server) checkRefusals(counts load.Counts) error {
	if counts[wire.Refused] > 0 && s.contender.isWarmshelf {
		return fmt.Errorf("%d requests were refused for lack of memory", counts[wire.Refused])
	}
	return nil
}

// store sets each item once, in order.
func (s *server) store(set items) error {
	_, err := s.drive(4, wire.Classic, set.each(true))
	return err
}

// preload stores what the cache holds before a workload starts.
func (s *server) preload(g *generator) error {
	_, err := s.drive(4, wire.Classic, g.preload(bulkDepth(int(g.sizes.mean()))))
	return err
}

// explained adds the server's command line and output to a turn's error.
func (s *server) explained(side turn) turn {
	return func(length time.Duration) (tally, error) {
		done, err := side(length)
		return done, s.Explain(err)
	}
}

// countServed reads each item once and returns the number of verified hits.
func (s *server) countServed(set items) (int64, error) {
	counts, err := s.drive(4, wire.Multiget, set.each(false))
	return counts[wire.Hit], err
}

// isEvicting reports whether the server is full and has evicted a quarter as many items as it holds.
func (s *server) isEvicting() (bool, error) {
	stats, err := s.Stats()
	if err != nil {
		return false, err
	}
	evicted, evictedErr := strconv.Atoi(stats["evictions"])
	held, heldErr := strconv.Atoi(stats["curr_items"])
	stored, storedErr := strconv.Atoi(stats["total_items"])
	if err := errors.Join(evictedErr, heldErr, storedErr); err != nil {
		return false, fmt.Errorf("reading stats: %w", err)
	}
	if evicted == 0 && stored > 2*held {
		return false, fmt.Errorf("the server holds %d of %d new items and reports no eviction", held, stored)
	}
	return evicted > held/4, nil
}

// storeUntilEvicting stores new items of one size, and returns all that it stored.
func (s *server) storeUntilEvicting(size int) (items, error) {
	step := filling(4, size, size)
	for ; ; step.first += step.count {
		if err := s.store(step); err != nil {
			return items{}, err
		}
		if full, err := s.isEvicting(); full || err != nil {
			return itemsOfSize(step.first+step.count, size), err
		}
	}
}

// awaitIdle waits, for a few seconds at most, until the server has finished its background work.
func (s *server) awaitIdle() error {
	const interval, limit = 20 * time.Millisecond, 5 * time.Second
	for start := time.Now(); time.Since(start) < limit; {
		before, beforeErr := s.CPUTime()
		time.Sleep(interval)
		after, afterErr := s.CPUTime()
		if err := errors.Join(beforeErr, afterErr); err != nil || after-before < interval/10 {
			return err
		}
	}
	return nil
}
