package ctl

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/internal/client"
)

// expiryMargin is how much sooner than its deadline a stored item can expire, since every step rounds down.
const expiryMargin = 3 * time.Second

// evictionStats count the live items that a server has dropped for room.
var evictionStats = []string{"evictions", "slab_reassign_evictions_nomem", "slab_reassign_busy_deletes", "extstore_objects_evicted"}

// An evictionCheck finds how many of a transfer's items the target evicted. The target's counters tell only
// whether it evicted anything, its own items included, so if they move, each stored key is asked for.
type evictionCheck struct {
	*transfer
	target    server
	before    evictionCount
	stored    *listing
	storedErr error // need not stop the transfer, because the keys are seldom needed
}

// evictionCount is not known at a proxy, whose statistics say nothing of the servers behind it.
type evictionCount struct {
	known bool
	total uint64
}

func countEvictions(ctx context.Context, s server) (count evictionCount) {
	var stats client.Stats
	// On a connection of its own, since some proxies hang up on stats.
	if err := s.use(ctx, func(conn *client.Conn) (err error) {
		stats, err = conn.Stats("")
		return err
	}); err != nil {
		return count
	}
	for _, name := range evictionStats {
		n, _ := stats.Number(name)
		count.total += n
	}
	count.known = stats.Get("evictions") != "" && stats.Get("proxy_conn_requests") == ""
	return count
}

func (t *transfer) startEvictionCheck(ctx context.Context, target server) *evictionCheck {
	return &evictionCheck{transfer: t, target: target, before: countEvictions(ctx, target), stored: newListing()}
}

func (c *evictionCheck) remember(item *client.Item) {
	entry := client.Entry{Key: item.Key}
	if !item.ExpiresAt.IsZero() {
		entry.ExpiresAt = item.ExpiresAt.Unix()
	}
	if c.storedErr == nil {
		c.storedErr = c.stored.add(entry)
	}
}

// finish returns the number of evicted items, or nil if it cannot be told.
func (c *evictionCheck) finish(ctx context.Context) (*uint64, error) {
	if c.done == 0 {
		return new(uint64), nil
	}
	after := countEvictions(ctx, c.target)
	if after.known && after == c.before {
		return new(uint64), nil
	}
	// From the way that disturbs the target least to the one that every proxy knows.
	ways := []absenceFinder{(*client.Conn).AbsentUncounted, (*client.Conn).Absent, (*client.Conn).AbsentClassic}
	if !after.known {
		ways = ways[1:] // a proxy may not route me as it does the items
	}
	var failure error
	for _, way := range ways {
		evicted, err := c.countAbsent(ctx, way)
		if err == nil {
			return &evicted, nil
		}
		failure = cmp.Or(failure, err)
	}
	return nil, codedError{exitPartial, c.target.blame(fmt.Errorf("the items were stored, but checking them for evictions failed: %w", failure))}
}

type absenceFinder func(*client.Conn, []client.Entry) ([]client.Entry, error)

// countAbsent leaves out the items that may have expired.
func (c *evictionCheck) countAbsent(ctx context.Context, findAbsent absenceFinder) (count uint64, err error) {
	if c.storedErr != nil {
		return 0, c.storedErr
	}
	bar := c.startProgress("checking", c.stored.count)
	defer bar.finish()
	err = c.target.use(ctx, func(conn *client.Conn) error {
		return c.stored.inBatches(c.batchSize(), func(entries []client.Entry) error {
			if err := c.pace.WaitN(ctx, len(entries)); err != nil {
				return err
			}
			absent, err := findAbsent(conn, entries)
			mayHaveExpired := time.Now().Add(expiryMargin).Unix()
			for _, entry := range absent {
				if entry.ExpiresAt == 0 || entry.ExpiresAt > mayHaveExpired {
					count++
				}
			}
			bar.add(len(entries))
			return err
		})
	})
	return count, err
}
