package load

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// RunPaced is an open loop for a server that is mostly idle. It sends count requests, one each
// interval and over the connections in turn, and returns when the last interval is over and
// every reply is checked. late is how many were sent only when the next one was already due.
//
// Between requests the client sleeps on a timer, and it reads the replies when it next wakes.
// Polling, as RunAtRate does, would take a CPU from a server that may use all of them, and
// sleeping on the sockets would make the server pay for waking the client.
func (c *Client) RunPaced(next func() wire.Request, interval time.Duration, count int) (counts Counts, late int, err error) {
	c.counts = Counts{}
	ignore := func(*connection, []wire.Request) error { return nil }
	start := time.Now()
	for sent := range count {
		nextDue := start.Add(time.Duration(sent+1) * interval)
		if time.Now().After(nextDue) {
			late++
		}
		if err := c.sendOne(&c.connections[sent%len(c.connections)], next()); err != nil {
			return c.counts, late, err
		}
		if err := sleepUntil(nextDue); err != nil {
			return c.counts, late, err
		}
		if err := c.turn(true, ignore); err != nil {
			return c.counts, late, err
		}
	}
	for c.owed > 0 && err == nil {
		err = c.turn(false, ignore)
	}
	return c.counts, late, err
}

// sleepUntil sleeps in the kernel, because time.Sleep rounds a short wait up to a millisecond.
func sleepUntil(due time.Time) error {
	for left := time.Until(due); left > 0; left = time.Until(due) {
		length := unix.NsecToTimespec(int64(left))
		err := unix.Nanosleep(&length, nil)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return fmt.Errorf("sleeping: %w", err)
		}
	}
	return nil
}
