package transport

import (
	"errors"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// forever is the timeout of a wait without an end.
const forever time.Duration = -1

// A loop serves its connections from one thread. Each turn it gives every connection that
// has work one read, one run of the protocol and one write, or a few for a long value.
type loop struct {
	*thread
	epoll, wake  int
	ring         *ring // nil without io_uring
	events       [256]unix.EpollEvent
	waiter       waiter
	socketBuffer int64 // that its connections were last given

	conns         []*conn // by file descriptor
	ready, served []*conn // for the next turn, and a spare list
	timers        timers
	acceptor      acceptor
	reader        reader
	handshakes    sync.WaitGroup
	done          chan struct{}

	// These last for one turn.
	tlsBuffer []byte
	pieces    [kernel.MaxPieces][]byte
	vector    kernel.Vector

	mu         sync.Mutex
	arrivals   []*conn
	woken      []*conn // whose handshakes or flash reads have ended
	newSockets []*listenSocket
	stopping   bool
}

func startLoop(s *Server, withRing bool) (*loop, error) {
	l := &loop{epoll: -1, wake: -1, done: make(chan struct{}), waiter: waiter{all: &s.loops.waiters, mayKeep: s.mayKeepProcs()}}
	l.timers.loop, l.acceptor.loop, l.reader.loop = l, l, l
	l.reader.upload.read = l.reader.readUpload
	started := make(chan error)
	go func() {
		defer close(l.done)
		// A ring belongs to the thread that made it. The thread ends with the goroutine.
		runtime.LockOSThread()
		defer l.closeFiles()
		err := l.openFiles(s, withRing)
		if err == nil {
			l.thread = s.newThread()
		}
		started <- err
		if err == nil {
			l.run()
		}
	}()
	return l, <-started
}

// mayKeepProcs reports whether other goroutines can do without the processors of all loops.
// In another program there is no telling: it has work of its own, and may run several servers.
func (s *Server) mayKeepProcs() bool {
	return s.ownsProcess && runtime.GOMAXPROCS(0) > s.config.Threads
}

func (l *loop) openFiles(s *Server, withRing bool) (err error) {
	l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	l.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return err
	}
	if err = kernel.EpollControl(l.epoll, unix.EPOLL_CTL_ADD, l.wake, unix.EPOLLIN|unix.EPOLLET); err == nil && withRing {
		l.ring, err = newRing(l, ringBufferBytes(s.config.MemoryLimit, s.config.Threads))
	}
	return err
}

func (l *loop) closeFiles() {
	if l.ring != nil {
		l.ring.close()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, fd := range []int{l.epoll, l.wake} {
		if fd >= 0 {
			kernel.Close(fd)
		}
	}
	l.wake = -1
}

func (l *loop) stop() {
	l.signal(func() { l.stopping = true })
	<-l.done
}

// signal makes a change under the lock and wakes the loop. It also wakes it under the lock, so that the
// loop cannot close the descriptor first.
func (l *loop) signal(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	if l.wake >= 0 {
		kernel.PostEvent(l.wake)
	}
}

// wakeUp gives c a turn. It may be called from any goroutine.
func (l *loop) wakeUp(c *conn) { l.signal(func() { l.woken = append(l.woken, c) }) }

func (l *loop) run() {
	for {
		if l.ring != nil && l.ring.isResizing() {
			l.ring.continueResize()
		}
		timeout, wait := l.waiter.choose(l.timeout(), stats.Now)
		var signalled bool
		if l.ring != nil && l.ring.inUse() {
			signalled = l.ring.wait(timeout, wait)
		} else {
			signalled = l.poll(timeout, wait)
		}
		l.readClock()
		if signalled && !l.takeSignal() {
			l.closeAll()
			return
		}
		l.timers.run()
		l.acceptor.resume()
		// A new connection counts as work too, since a request is likely to follow.
		if len(l.ready) > 0 || l.acceptor.accepted {
			l.waiter.noteTurn(l.now)
		} else {
			l.waiter.noteSilence(l.now, signalled)
		}
		l.ready, l.served = l.served[:0], l.ready
		for i, c := range l.served {
			l.served[i], c.queued = nil, false
			l.serve(c)
		}
	}
}

// timeout is how long the next wait may last.
func (l *loop) timeout() time.Duration {
	ringHasWork := l.ring != nil && l.ring.inUse() && l.ring.hasWork()
	switch {
	case len(l.ready) > 0 || ringHasWork:
		return 0
	case l.acceptor.paused > 0:
		return retryInterval
	}
	return l.timers.timeout()
}

// poll queues the connections that have events, and reports whether the loop was signalled.
func (l *loop) poll(timeout time.Duration, wait kernel.Wait) (signalled bool) {
	l.acceptor.accepted = false
	for {
		n, errno := kernel.EpollWait(l.epoll, l.events[:], timeout, wait)
		if errno != 0 && !errors.Is(errno, unix.EINTR) {
			panic("epoll_wait: " + errno.Error())
		}
		for _, event := range l.events[:n] {
			if fd := int(event.Fd); fd == l.wake {
				signalled = true
			} else if c := l.conn(fd); c != nil {
				c.noteEvents(event.Events)
				l.enqueue(c)
			}
		}
		if n < len(l.events) {
			if !l.acceptor.accepted {
				l.acceptor.acceptsPerTurn = 0
			}
			return signalled
		}
		// There may be more events. They are taken now, because the ring is told of them only once.
		timeout, wait = 0, kernel.Keep
	}
}

// conn finds the connection that an event is for. For a listener it accepts instead.
func (l *loop) conn(fd int) *conn {
	if fd >= len(l.conns) || l.conns[fd] == nil {
		if l.acceptor.acceptOn(fd) {
			return nil
		}
		l.registerArrivals()
		if fd >= len(l.conns) {
			return nil
		}
	}
	return l.conns[fd]
}

func (l *loop) enqueue(c *conn) {
	if !c.queued {
		c.queued = true
		l.ready = append(l.ready, c)
	}
}

// registerArrivals enters the connections that were adopted into conns, where events can find them.
func (l *loop) registerArrivals() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, c := range l.arrivals {
		if missing := c.fd() + 1 - len(l.conns); missing > 0 {
			l.conns = append(l.conns, make([]*conn, missing)...)
		}
		l.conns[c.fd()], l.arrivals[i] = c, nil
	}
	l.arrivals = l.arrivals[:0]
}

// takeSignal does what other goroutines have asked for with signal. It returns false if the loop is to
// stop.
func (l *loop) takeSignal() bool {
	kernel.ReadEvents(l.wake)
	l.mu.Lock()
	for _, c := range l.woken {
		l.enqueue(c)
	}
	clear(l.woken)
	sockets, stopping := l.newSockets, l.stopping
	l.woken, l.newSockets = l.woken[:0], nil
	l.mu.Unlock()
	for _, socket := range sockets {
		l.acceptor.add(socket)
	}
	l.resizeSockets()
	if l.ring != nil {
		l.ring.resize(ringBufferBytesAt(l.server.service.MemoryLimit(), l.server.config))
	}
	return !stopping
}

// resizeSockets gives all connections the socket buffers that the headroom now allows.
func (l *loop) resizeSockets() {
	size := l.server.headroom.SocketBuffer()
	if size == l.socketBuffer {
		return
	}
	l.socketBuffer = size
	l.registerArrivals()
	for _, c := range l.conns {
		if c != nil && !c.isClosed() {
			c.sizeBuffers(int(size))
			c.hasHighMark = false
			c.recharge(l.server.headroom)
		}
	}
}

// noteEvents records what epoll has reported.
func (c *conn) noteEvents(events uint32) {
	c.hungUp = c.hungUp || events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR|unix.EPOLLPRI) != 0
	if c.lane == inEpoll { // in another lane a plain read would overtake the ring's
		c.readable = c.readable || c.hungUp || events&unix.EPOLLIN != 0
	}
}

// events returns what epoll is to report for c. It is edge-triggered, so a connection needs no further
// epoll_ctl however it stalls.
func (c *conn) events() uint32 {
	const input = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLPRI | unix.EPOLLET
	if c.watchesOutput {
		return input | unix.EPOLLOUT
	}
	return input
}

// watch has epoll report all that happens to c, starting with its present state.
func (l *loop) watch(c *conn) {
	c.watchesOutput = true
	if err := kernel.EpollControl(l.epoll, unix.EPOLL_CTL_MOD, c.fd(), c.events()); err != nil {
		l.close(c, closedByError)
	}
}

func (l *loop) closeAll() {
	l.acceptor.close()
	l.registerArrivals()
	l.handshakes.Wait()
	for _, c := range l.conns {
		if c != nil {
			l.close(c, closedNormally)
		}
	}
	if l.ring != nil {
		l.ring.drain()
	}
}
