package load

import (
	"math"
	"runtime"
	"runtime/debug"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// Forever makes Run go on until its source ends.
const Forever = time.Duration(math.MaxInt64)

// Source returns a connection's next batch, or none to end that connection's
// work. It is given the previous batch with its outcomes, and may reuse it.
type Source func(previous []wire.Request) []wire.Request

// Once is a source of one batch, for one connection.
func Once(batch ...wire.Request) Source {
	return func([]wire.Request) []wire.Request {
		next := batch
		batch = nil
		return next
	}
}

// Run is a closed loop: a connection sends its next batch when the last one is
// answered. After limit it starts no batch, and waits for those under way.
func (c *Client) Run(source Source, limit time.Duration) (Counts, error) {
	c.counts = Counts{}
	start, timeIsUp := time.Now(), false
	refill := func(conn *connection, _ []wire.Request) error {
		if timeIsUp || conn.answered < len(conn.requests) {
			return nil
		}
		conn.requests, conn.answered = source(conn.requests), 0
		if len(conn.requests) == 0 {
			return nil
		}
		if limit := c.options.ReconnectAfter; limit > 0 && conn.batches == limit {
			unix.Close(conn.fd)
			if err := c.connect(conn); err != nil {
				return err
			}
		}
		conn.batches++
		return c.send(conn, len(conn.requests))
	}
	for i := range c.connections {
		conn := &c.connections[i]
		conn.requests, conn.answered = conn.requests[:0], 0
		if err := refill(conn, nil); err != nil {
			return c.counts, err
		}
	}
	for c.owed > 0 {
		timeIsUp = time.Since(start) >= limit
		if err := c.turn(c.options.Spin, refill); err != nil {
			return c.counts, err
		}
	}
	return c.counts, nil
}

// RunAtRate is an open loop: it sends count requests at even intervals, over
// the connections in turn, whether or not earlier ones were answered. It
// returns each one's microseconds from when it was due until its reply was
// checked, so a stall counts against every request that it delays. They
// are in the order in which OnReply saw the requests.
func (c *Client) RunAtRate(next func() wire.Request, perSecond float64, count int) (Counts, []float64, error) {
	// A client that fell behind must still read between its sends.
	const sendsPerTurn = 8
	c.counts = Counts{}
	latencies := make([]float64, count)
	clear(latencies) // takes the page faults before the clock starts
	latencies = latencies[:0]
	// A collection on the client's CPU would count as the server's latency.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	runtime.GC()
	start := time.Now()
	record := func(_ *connection, answered []wire.Request) error {
		now := int64(time.Since(start))
		for i := range answered {
			latencies = append(latencies, float64(now-answered[i].Due)/1e3)
		}
		return nil
	}
	for sent := 0; len(latencies) < count; {
		now := int64(time.Since(start))
		for end := min(count, sent+sendsPerTurn); sent < end; sent++ {
			due := int64(float64(sent) * 1e9 / perSecond)
			if due > now {
				break
			}
			request := next()
			request.Due = due
			if err := c.sendOne(&c.connections[sent%len(c.connections)], request); err != nil {
				return c.counts, nil, err
			}
		}
		if err := c.turn(true, record); err != nil {
			return c.counts, nil, err
		}
	}
	return c.counts, latencies, nil
}

// LongestWait sends large on the first connection, and until that is answered
// sends small again and again on the second. It returns the longest that small took.
func (c *Client) LongestWait(large, small wire.Request) (Counts, time.Duration, error) {
	c.counts = Counts{}
	var sentAt time.Time
	var longest time.Duration
	sendOnly := func(conn *connection, r wire.Request) error {
		conn.requests, conn.answered = append(conn.requests[:0], r), 0
		return c.send(conn, 1)
	}
	largeConn, smallConn := &c.connections[0], &c.connections[1]
	sendSmall := func() error {
		sentAt = time.Now()
		return sendOnly(smallConn, small)
	}
	onReply := func(conn *connection, _ []wire.Request) error {
		if conn == largeConn {
			return nil
		}
		if longest = max(longest, time.Since(sentAt)); largeConn.answered > 0 {
			return nil
		}
		return sendSmall()
	}
	// A collection on the client's CPU would count as the server's pause.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	err := sendOnly(largeConn, large)
	if err == nil {
		err = sendSmall()
	}
	for err == nil && c.owed > 0 {
		err = c.turn(true, onReply)
	}
	return c.counts, longest, err
}
