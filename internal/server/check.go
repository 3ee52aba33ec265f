package server

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/transport"
)

// Check fails and logs as Bind and Start would, with dropPrivileges called between the two.
// It creates, changes, locks and binds nothing, so it is safe beside a server with the same
// options. For the same reason a port or file that is in use is no fault.
func Check(cfg config.Config, options Options, dropPrivileges func() error) error {
	s := newServer(cfg, options)
	for _, step := range []func() error{
		s.fitHost, s.readSecrets, s.checkPorts, s.checkHTTP, dropPrivileges, s.checkRestartPaths, s.checkRestartFile, s.checkSocketPaths, s.checkCluster,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	s.checkFlash()
	s.checkReload()
	s.warnOfExpiry()
	s.notice("the server would start", s.Facts()...)
	return nil
}

// checkReload finds the files that a start reads as root, and that SIGHUP could not read as the user of -u.
func (s *Server) checkReload() {
	var paths []string
	if s.users != nil {
		paths = append(paths, s.users.Files()...)
	}
	if s.certs != nil {
		paths = append(paths, s.config.TLS.ChainCert, s.config.TLS.Key, s.config.TLS.CACert)
	}
	for _, path := range slices.Compact(paths) {
		if err := unix.Access(path, unix.R_OK); path != "" && err != nil {
			s.log.Warn("SIGHUP could not read a file again as the user of -u", "file", path, "cause", err)
		}
	}
}

func (s *Server) checkPorts() error {
	var skipped error
	usable := false
	for _, spec := range s.config.Listeners {
		if spec.TLS != config.TLSNone {
			if _, err := s.certs.ServerConfig(spec.TLS); err != nil {
				return err
			}
		}
		if spec.Network == config.NetworkUnix {
			continue
		}
		if err := transport.CheckAddress(spec); errors.Is(err, transport.ErrNoIPv6) {
			skipped = err
		} else if err != nil {
			return err
		} else {
			usable = true
		}
	}
	if skipped != nil && usable {
		s.log.Warn(skipped.Error())
		return nil
	}
	return skipped
}

func (s *Server) checkHTTP() error {
	if s.config.HTTP.Address == "" {
		return nil
	}
	host, digits, _ := net.SplitHostPort(s.config.HTTP.Address) // the parser has checked both
	port, _ := strconv.Atoi(digits)
	if err := transport.CheckAddress(config.Listener{Network: config.NetworkTCP, Host: host, Port: port}); err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	return nil
}

func (s *Server) checkSocketPaths() error {
	for _, spec := range s.config.Listeners {
		if spec.Network == config.NetworkUnix {
			if err := transport.CheckSocketPlace(spec); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Server) checkRestartFile() error {
	if s.config.MemoryFile == "" {
		return nil
	}
	found, err := snapshot.Inspect(s.config.MemoryFile, s.options.Clock.Wall(), s.config.MaxRestartAge)
	if err != nil {
		return err
	}
	if found.Rejected != nil {
		s.log.Warn("the server would start empty", "file", s.config.MemoryFile, "cause", found.Rejected)
	}
	if found.Room < s.config.MemoryLimit {
		s.log.Warn("the disk has no room to save a full cache", "file", s.config.MemoryFile,
			"free_mb", found.Room>>20, "memory_mb", s.config.MemoryLimit>>20)
	}
	return nil
}

func (s *Server) checkFlash() {
	refuse := func(path string, cause error) {
		s.log.Error("cannot use the file of ext_path; the server would serve without it", "file", path, "cause", cause)
	}
	files := s.flashFiles(refuse)
	for i, err := range flash.Check(files, s.log) {
		if err != nil {
			refuse(files[i].Path, err)
		}
	}
}
