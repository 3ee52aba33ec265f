package load

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// A chunk ends with the only request that is answered. With chunksAhead of them under
// way on each connection, a server has work while the client waits for a CPU.
const (
	chunkSets   = 1024
	chunksAhead = 6
)

// Prepared is noreply sets that were encoded ahead of time.
type Prepared struct {
	chunks []chunk
}

type chunk struct {
	bytes []byte
	sets  int64
}

// Prepare replaces p's content with at least count sets from source, and returns the last batch.
func (p *Prepared) Prepare(source Source, count int64, history *History) (last []wire.Request) {
	p.chunks = p.chunks[:0]
	for count = max(count, 1); count > 0; {
		if len(p.chunks) == cap(p.chunks) {
			p.chunks = append(p.chunks, chunk{})[:len(p.chunks)]
		}
		p.chunks = p.chunks[:len(p.chunks)+1] // with its earlier buffer, if any
		c := &p.chunks[len(p.chunks)-1]
		for c.bytes, c.sets = c.bytes[:0], 0; c.sets < chunkSets; c.sets += int64(len(last)) {
			last = source(last)
			for i := range last {
				history.version++
				last[i].Variant, last[i].Version = wire.NoReply, history.version
			}
			c.bytes = wire.Classic.Append(c.bytes, last)
		}
		c.bytes = append(c.bytes, "mn\r\n"...)
		count -= c.sets
	}
	return last
}

// Streams is a set of connections that send prepared sets as fast as the server takes them.
type Streams []stream

type stream struct {
	net.Conn
	replies *bufio.Reader
}

// DialStreams connects to a port of 127.0.0.1.
func DialStreams(port, connections int) (Streams, error) {
	var streams Streams
	for range connections {
		conn, err := net.Dial("tcp4", "127.0.0.1:"+strconv.Itoa(port))
		if err != nil {
			streams.Close()
			return nil, err
		}
		streams = append(streams, stream{conn, bufio.NewReader(conn)})
	}
	return streams, nil
}

// Close closes every connection.
func (s Streams) Close() {
	for _, conn := range s {
		conn.Close()
	}
}

// Streamed is what a server did with prepared sets.
type Streamed struct {
	Refused int64
	// Timed sets took Elapsed. The clock stops when the first connection runs
	// out of work, because from then on a server's thread may stand idle.
	Timed   int64
	Elapsed time.Duration
}

// Send returns when the server has carried out every set.
func (s Streams) Send(p *Prepared) (Streamed, error) {
	var (
		result              Streamed
		next, done, refused atomic.Int64
		stopClock           sync.Once
		running             sync.WaitGroup
	)
	start, failures := time.Now(), make([]error, len(s))
	send := func(conn stream) error {
		for underWay := []int64(nil); ; underWay = underWay[1:] {
			if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
				return err
			}
			for len(underWay) < chunksAhead {
				i := next.Add(1) - 1
				if i >= int64(len(p.chunks)) {
					break
				}
				if _, err := conn.Write(p.chunks[i].bytes); err != nil {
					return err
				}
				underWay = append(underWay, p.chunks[i].sets)
			}
			if len(underWay) == 0 {
				return nil
			}
			if err := conn.awaitChunk(&refused); err != nil {
				return err
			}
			if sets := done.Add(underWay[0]); len(underWay) == 1 && next.Load() >= int64(len(p.chunks)) {
				stopClock.Do(func() { result.Timed, result.Elapsed = sets, time.Since(start) })
			}
		}
	}
	for i, conn := range s {
		running.Go(func() { failures[i] = send(conn) })
	}
	running.Wait()
	result.Refused = refused.Load()
	return result, errors.Join(failures...)
}

func (conn stream) awaitChunk(refused *atomic.Int64) error {
	for {
		line, err := conn.replies.ReadString('\n')
		switch {
		case errors.Is(err, io.EOF):
			return errClosed
		case err != nil:
			return err
		case line == "MN\r\n":
			return nil
		case !strings.HasPrefix(strings.ToLower(line), "server_error out of memory"):
			return fmt.Errorf("a reply that nothing asked for: %.120q", line)
		}
		refused.Add(1)
	}
}
