// Package load drives a server on loopback from one thread. It allocates
// nothing per request and checks every reply.
package load

import (
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	// The most that one system call moves, which bounds how long other connections wait for the client.
	readSize, writeSize = 256 << 10, 1 << 20
	// A TLS record holds at most this much.
	recordSize = 16 << 10
	// A reply is its value and at most this much more.
	replyOverhead = 512
	// patience is how long a server may owe replies and send nothing.
	patience = 20 * time.Second
)

var errClosed = errors.New("the server closed a connection")

// Options describes a Client.
type Options struct {
	Connections int
	Dialect     wire.Dialect
	// Spin polls instead of sleeping. The server then never pays for waking
	// the client, as it would not with a client on another machine.
	Spin bool
	TLS  *tls.Config // nil for plain text
	// ReconnectAfter makes Run replace a connection after that many batches; 0 is never.
	ReconnectAfter int
	History        *History // of the server's earlier clients, if it had any
	// OnReply, if not nil, sees each request once its reply is checked. It must not keep the pointer.
	OnReply func(*wire.Request)
}

// Counts is the number of checked replies of each kind.
type Counts [wire.Refused + 1]int64

// Total is the number of keys that were answered.
func (c Counts) Total() int64 {
	return c[wire.Hit] + c[wire.Miss] + c[wire.Stored] + c[wire.Declined] + c[wire.Refused]
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	for outcome, n := range other {
		c[outcome] += n
	}
}

type connection struct {
	fd       int
	index    int32
	requests []wire.Request
	answered int // how many of requests have their reply
	batches  int // since it was opened
	tls      *tlsSession
	backlog  []byte // requests that the socket did not take at once
	sent     int    // how much of backlog it has taken since
	partial  []byte // the start of a reply
}

// Client is a set of connections to one server.
type Client struct {
	options     Options
	port, epoll int
	connections []connection
	events      []unix.EpollEvent
	in, out     []byte // shared by all connections, to stay in the CPU's cache
	encrypted   []byte
	checker     wire.Checker
	counts      Counts
	owed        int // requests without a reply
	quietSince  time.Time
}

// Dial connects to a port of 127.0.0.1.
func Dial(port int, options Options) (*Client, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("epoll: %w", err)
	}
	if options.History == nil {
		options.History = new(History)
	}
	c := &Client{
		port:    port,
		options: options,
		epoll:   epoll,
		events:  make([]unix.EpollEvent, options.Connections),
		in:      make([]byte, wire.MaxValueSize+replyOverhead+readSize+recordSize),
	}
	if options.TLS != nil {
		c.encrypted = make([]byte, readSize)
	}
	for i := range options.Connections {
		c.connections = append(c.connections, connection{index: int32(i)})
		if err := c.connect(&c.connections[i]); err != nil {
			c.Close()
			return nil, fmt.Errorf("connection %d of %d: %w", i+1, options.Connections, err)
		}
	}
	return c, nil
}

func (c *Client) connect(conn *connection) (err error) {
	if conn.fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return err
	}
	conn.batches = 0
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Connect(conn.fd, &unix.SockaddrInet4{Port: c.port, Addr: [4]byte{127, 0, 0, 1}})
	}
	err = errors.Join(err,
		unix.SetsockoptInt(conn.fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		// Closing with a reset leaves no port in TIME_WAIT, of which there would soon be too many.
		unix.SetsockoptLinger(conn.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}),
		c.watch(unix.EPOLL_CTL_ADD, conn, unix.EPOLLIN))
	if err == nil && c.options.TLS != nil {
		conn.tls, err = handshake(conn.fd, c.options.TLS)
	}
	return err
}

// Close closes every connection.
func (c *Client) Close() {
	for _, conn := range c.connections {
		unix.Close(conn.fd)
	}
	unix.Close(c.epoll)
}

func (c *Client) watch(operation int, conn *connection, events uint32) error {
	return unix.EpollCtl(c.epoll, operation, conn.fd, &unix.EpollEvent{Events: events, Fd: conn.index})
}

func (c *Client) encode(out []byte, conn *connection, batch []wire.Request) ([]byte, error) {
	for i := range batch {
		c.options.History.sending(&batch[i])
	}
	if conn.tls != nil {
		return conn.tls.seal(out, c.options.Dialect, batch)
	}
	return c.options.Dialect.Append(out, batch), nil
}

// send writes the last n of the connection's requests.
func (c *Client) send(conn *connection, n int) (err error) {
	c.owed += n
	batch := conn.requests[len(conn.requests)-n:]
	if len(conn.backlog) > 0 {
		conn.backlog, err = c.encode(conn.backlog, conn, batch)
		return err
	}
	if c.out, err = c.encode(c.out[:0], conn, batch); err != nil {
		return err
	}
	sent, err := transfer(unix.SYS_SENDTO, conn.fd, c.out[:min(len(c.out), writeSize)])
	if err != nil || sent == len(c.out) {
		return err
	}
	conn.backlog, conn.sent, c.out = c.out, max(sent, 0), conn.backlog
	return c.watch(unix.EPOLL_CTL_MOD, conn, unix.EPOLLIN|unix.EPOLLOUT)
}

// sendOne sends a request, whether or not the connection's earlier ones were answered.
func (c *Client) sendOne(conn *connection, request wire.Request) error {
	if conn.answered == len(conn.requests) {
		conn.requests = conn.requests[:0]
		conn.answered = 0
	}
	conn.requests = append(conn.requests, request)
	return c.send(conn, 1)
}

func (c *Client) sendRest(conn *connection) error {
	rest := conn.backlog[conn.sent:]
	sent, err := transfer(unix.SYS_SENDTO, conn.fd, rest[:min(len(rest), writeSize)])
	if conn.sent += max(sent, 0); err != nil || conn.sent < len(conn.backlog) {
		return err
	}
	conn.backlog = conn.backlog[:0]
	return c.watch(unix.EPOLL_CTL_MOD, conn, unix.EPOLLIN)
}

// read reads the socket once and returns how many bytes of replies that gave.
func (c *Client) read(conn *connection, replies []byte) (int, error) {
	raw := replies[:readSize]
	if conn.tls != nil {
		raw = c.encrypted
	}
	n, err := transfer(unix.SYS_RECVFROM, conn.fd, raw)
	switch {
	case err != nil || n < 0:
		return 0, err
	case n == 0:
		return 0, errClosed
	case conn.tls != nil:
		return conn.tls.open(replies, raw[:n])
	}
	return n, nil
}

// receive reads once, checks the replies and returns their requests.
func (c *Client) receive(conn *connection) ([]wire.Request, error) {
	kept := copy(c.in, conn.partial)
	n, err := c.read(conn, c.in[kept:])
	if err != nil || n == 0 {
		return nil, err
	}
	in, first := c.in[:kept+n], conn.answered
	for ; conn.answered < len(conn.requests); conn.answered++ {
		request := &conn.requests[conn.answered]
		length, err := c.checker.Check(c.options.Dialect, in, request)
		if err != nil {
			return nil, err
		}
		if in = in[length:]; request.Outcome == wire.Unanswered {
			break
		}
		if err := c.options.History.answered(request); err != nil {
			return nil, err
		}
		c.counts[request.Outcome]++
		if c.options.OnReply != nil {
			c.options.OnReply(request)
		}
	}
	if conn.answered == len(conn.requests) && len(in) > 0 {
		return nil, fmt.Errorf("a reply that nothing asked for: %.120q", in)
	}
	c.owed -= conn.answered - first
	conn.partial = append(conn.partial[:0], in...)
	return conn.requests[first:conn.answered], nil
}

// turn serves the sockets that are ready, and tells onReplies what was answered.
func (c *Client) turn(spin bool, onReplies func(*connection, []wire.Request) error) error {
	ready, err := c.wait(spin)
	if err != nil {
		return err
	}
	for _, event := range c.events[:ready] {
		conn := &c.connections[event.Fd]
		if event.Events&unix.EPOLLOUT != 0 && len(conn.backlog) > 0 {
			if err := c.sendRest(conn); err != nil {
				return err
			}
		}
		if event.Events == unix.EPOLLOUT {
			continue
		}
		answered, err := c.receive(conn)
		if err == nil && len(answered) > 0 {
			err = onReplies(conn, answered)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) wait(spin bool) (ready int, err error) {
	if spin {
		ready, err = readyNow(c.epoll, c.events)
	} else {
		ready, err = unix.EpollWait(c.epoll, c.events, 1000)
	}
	switch {
	case errors.Is(err, unix.EINTR):
		return 0, nil
	case err != nil:
		return 0, fmt.Errorf("epoll: %w", err)
	case ready > 0 || c.owed == 0:
		c.quietSince = time.Time{}
	case c.quietSince.IsZero():
		c.quietSince = time.Now()
	case time.Since(c.quietSince) > patience:
		return 0, fmt.Errorf("%d requests had no reply for %v", c.owed, patience)
	}
	return ready, nil
}
