package server

import (
	"errors"
	"net"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/transport"
)

// bindPorts binds the TCP and UDP listeners, and checks that the Unix sockets' paths are free.
func (s *Server) bindPorts() error {
	var skipped error
	for _, spec := range s.config.Listeners {
		if spec.Network == config.NetworkUnix {
			path, err := transport.CheckSocketPath(spec)
			if err != nil {
				return err
			}
			s.socketPaths = append(s.socketPaths, path)
			continue
		}
		before := len(s.listeners)
		var err error
		if s.listeners, err = transport.Bind(s.listeners, spec); errors.Is(err, transport.ErrNoIPv6) {
			skipped = err // distributions list ::1 whether the host has it or not
		} else if err != nil {
			return err
		}
		for _, l := range s.listeners[before:] {
			if err := s.secure(l, spec); err != nil {
				return err
			}
		}
	}
	if skipped != nil && len(s.listeners) > 0 {
		s.log.Warn(skipped.Error())
		return nil
	}
	return skipped
}

func (s *Server) bindSocketPaths() error {
	for _, path := range s.socketPaths {
		l, err := path.Bind(s.config.UnixMode)
		if err != nil {
			return err
		}
		s.listeners = append(s.listeners, l)
		if err := s.secure(l, path.Spec); err != nil {
			return err
		}
	}
	return nil
}

// secure gives l its TLS settings, and warns if it is open to the network.
func (s *Server) secure(l *transport.Listener, spec config.Listener) (err error) {
	if spec.TLS != config.TLSNone {
		if l.TLS, err = s.certs.ServerConfig(spec.TLS); err != nil {
			return err
		}
	}
	if s.isExposed(l, spec) {
		s.log.Warn("anyone who can reach this address can read and change the cache; use -l 127.0.0.1, -Y or -S", "address", l)
	}
	return nil
}

func (s *Server) isExposed(l *transport.Listener, spec config.Listener) bool {
	needsCertificate := spec.TLS == config.TLSMutual ||
		spec.TLS == config.TLSDefault && s.config.TLS.VerifyMode >= config.VerifyRequire
	if s.users != nil || needsCertificate {
		return false
	}
	switch addr := l.Addr().(type) {
	case *net.TCPAddr:
		return !addr.IP.IsLoopback()
	case *net.UDPAddr:
		return !addr.IP.IsLoopback()
	}
	return false
}

// recordPorts replaces "any free port" with the one that was found.
func (s *Server) recordPorts(cfg *config.Config) {
	for _, addr := range s.Addrs() {
		if tcp, ok := addr.(*net.TCPAddr); ok && cfg.TCPPort < 0 {
			cfg.TCPPort = tcp.Port
		} else if udp, ok := addr.(*net.UDPAddr); ok && cfg.UDPPort < 0 {
			cfg.UDPPort = udp.Port
		}
	}
}
