package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// A Listener is one bound socket. It holds its address from Bind on, but takes no client until
// Serve: a request that waited for the start would run after its client had given up on it.
type Listener struct {
	TLS *tls.Config // nil for none

	// One of these three is set. Serve turns bound into streams.
	bound   *os.File
	streams net.Listener
	packets *net.UDPConn

	fd         int
	addr       net.Addr
	socketFile fs.FileInfo // of a Unix socket, until it is removed
	endpoint   stats.Endpoint
	protocol   config.Protocol
}

func newListener(spec config.Listener, addr net.Addr) *Listener {
	return &Listener{addr: addr, protocol: spec.Protocol, endpoint: stats.Endpoint{Network: string(spec.Network), Address: addr.String()}}
}

// Addr is the address that was bound.
func (l *Listener) Addr() net.Addr { return l.addr }

func (l *Listener) String() string { return l.endpoint.String() }

// Close closes the socket, and removes a Unix socket's file.
func (l *Listener) Close() error {
	l.removeSocketFile() // first, while no other server takes it for dead and replaces it
	switch {
	case l.packets != nil:
		return l.packets.Close()
	case l.streams != nil:
		return l.streams.Close()
	}
	return l.bound.Close()
}

// ErrNoIPv6 marks the failure to bind IPv6's loopback or wildcard on a host without IPv6.
var ErrNoIPv6 = errors.New("this host has no IPv6")

// Bind binds every TCP or UDP address of spec that is not among bound, and appends the
// listeners to it. The caller closes them, also after an error.
func Bind(bound []*Listener, spec config.Listener) ([]*Listener, error) {
	addresses := []netip.Addr{{}} // all interfaces
	if spec.Host != "" {
		var err error
		if addresses, err = net.DefaultResolver.LookupNetIP(context.Background(), "ip", spec.Host); err != nil {
			return bound, bindError(spec, err)
		}
	}
	bind := bindTCP
	if spec.Network == config.NetworkUDP {
		bind = bindUDP
	}
	var failure error
	served := false
	for _, ip := range addresses {
		ip = ip.Unmap()
		// Host lists often name one address twice, as in 127.0.0.1,localhost.
		endpoint := stats.Endpoint{Network: string(spec.Network), Address: netip.AddrPortFrom(ip, uint16(spec.Port)).String()}
		if slices.ContainsFunc(bound, func(l *Listener) bool { return l.endpoint == endpoint && l.protocol == spec.Protocol }) {
			served = true
			continue
		}
		l, err := bind(ip, spec)
		switch {
		case err == nil:
			bound, served = append(bound, l), true
		case !isAbsent(err):
			return bound, bindError(spec, err)
		case ip.Is6() && (ip.IsLoopback() || ip.IsUnspecified()):
			failure = ErrNoIPv6
		default:
			failure = err
		}
	}
	if !served {
		return bound, bindError(spec, failure)
	}
	return bound, nil
}

// isAbsent reports whether the host lacks the address or its whole family.
func isAbsent(err error) bool {
	return errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.EAFNOSUPPORT)
}

func bindError(spec config.Listener, err error) error {
	return listenError(string(spec.Network), spec.Address(), err)
}

func listenError(network, address string, err error) error {
	if wrapper, ok := errors.AsType[*net.OpError](err); ok {
		if errno, ok := errors.AsType[syscall.Errno](wrapper); ok {
			err = errno // the wrapper repeats the address
		}
	}
	return fmt.Errorf("cannot listen on %s %s: %w", network, address, err)
}

// bindUDP takes the zero ip for all interfaces.
func bindUDP(ip netip.Addr, spec config.Listener) (*Listener, error) {
	network, address := "udp", ":"+strconv.Itoa(spec.Port)
	if ip.IsValid() {
		network, address = "udp6", netip.AddrPortFrom(ip, uint16(spec.Port)).String()
		if ip.Is4() {
			network = "udp4"
		}
	}
	packets, err := net.ListenPacket(network, address)
	if err != nil {
		return nil, err
	}
	l := newListener(spec, packets.LocalAddr())
	l.packets = packets.(*net.UDPConn)
	return l, nil
}

// bindTCP takes the zero ip for all interfaces. Package net cannot bind without listening.
func bindTCP(ip netip.Addr, spec config.Listener) (l *Listener, err error) {
	if ip.IsValid() {
		return bindTCPFamily(ip, spec, false)
	}
	if l, err = bindTCPFamily(netip.IPv6Unspecified(), spec, true); err == nil || errors.Is(err, unix.EADDRINUSE) {
		return l, err
	}
	return bindTCPFamily(netip.IPv4Unspecified(), spec, false)
}

func bindTCPFamily(ip netip.Addr, spec config.Listener, dualStack bool) (*Listener, error) {
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: ip.As16(), Port: spec.Port})
	if ip.Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Addr: ip.As4(), Port: spec.Port}
	}
	fd, err := newSocket(family, unix.SOCK_STREAM)
	if err != nil {
		return nil, err
	}
	if family == unix.AF_INET6 {
		err = setOption(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, !dualStack)
	}
	if err == nil {
		err = bindExclusively(fd, address)
	}
	if err == nil {
		address, err = unix.Getsockname(fd)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	addr := &net.TCPAddr{IP: ip.AsSlice()}
	switch address := address.(type) {
	case *unix.SockaddrInet4:
		addr.Port = address.Port
	case *unix.SockaddrInet6:
		addr.Port = address.Port
	}
	l := newListener(spec, addr)
	l.bound = os.NewFile(uintptr(fd), l.String())
	return l, nil
}

// bindExclusively keeps others off the port although fd does not listen yet. Linux lets sockets
// with SO_REUSEADDR share a port until one listens, and remembers if the port's first socket had
// it. So the option is set only to get past the connections that an earlier server left behind.
func bindExclusively(fd int, address unix.Sockaddr) error {
	if err := unix.Bind(fd, address); !errors.Is(err, unix.EADDRINUSE) {
		return err
	}
	if err := setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, true); err != nil {
		return err
	}
	if err := unix.Bind(fd, address); err != nil {
		return err
	}
	return setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, false)
}

func newSocket(family, kind int) (int, error) {
	syscall.ForkLock.RLock() // macOS has no SOCK_CLOEXEC
	defer syscall.ForkLock.RUnlock()
	fd, err := unix.Socket(family, kind, 0)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	return fd, err
}

func setOption(fd, level, option int, on bool) error {
	if on {
		return unix.SetsockoptInt(fd, level, option, 1)
	}
	return unix.SetsockoptInt(fd, level, option, 0)
}

// open lets clients in from now on.
func (l *Listener) open(backlog int) (err error) {
	if l.packets != nil {
		err = l.discardDatagrams()
	} else {
		err = l.listen(backlog)
	}
	if err != nil {
		return listenError(l.endpoint.Network, l.endpoint.Address, err)
	}
	return nil
}

func (l *Listener) listen(backlog int) error {
	err := control(l.bound, func(fd int) error {
		if _, isTCP := l.addr.(*net.TCPAddr); isTCP {
			// Accepted sockets inherit these, and SO_REUSEADDR lets the next server bind beside their remains.
			err := errors.Join(setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, true),
				setOption(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, true), setOption(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, true))
			if err != nil {
				return err
			}
			setSocketOption(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) // some sandboxes lack it
		}
		return unix.Listen(fd, backlog)
	})
	if err != nil {
		return err
	}
	l.streams, err = net.FileListener(l.bound)
	if err != nil {
		return err
	}
	_ = l.bound.Close() // streams has a duplicate
	l.bound = nil
	return control(l.streams.(syscall.Conn), func(fd int) error { l.fd = fd; return nil })
}

// discardDatagrams drops what has queued since the bind.
func (l *Listener) discardDatagrams() error {
	const leastQueuedBytes = 16 // an empty datagram's address
	return control(l.packets, func(fd int) error {
		l.fd = fd
		queueBytes, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
		if err != nil {
			return err
		}
		// No more than the queue can hold, or a flood would keep the server from starting.
		var first [1]byte
		for range queueBytes/leastQueuedBytes + 1 {
			if _, err := unix.Read(fd, first[:]); errors.Is(err, unix.EAGAIN) {
				break
			}
		}
		return nil
	})
}

func control(socket syscall.Conn, use func(fd int) error) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	if err := raw.Control(func(fd uintptr) { failure = use(int(fd)) }); err != nil {
		return err
	}
	return failure
}
