package server

import (
	"errors"
	"fmt"

	"github.com/warmshelf/warmshelf/internal/auth"
	"github.com/warmshelf/warmshelf/internal/certs"
)

func (s *Server) readSecrets() (err error) {
	if s.config.SASL {
		s.users, err = auth.LoadSASL(s.config.SASLPasswordFile, s.config.SASLConfPath)
	} else if s.config.AuthFile != "" {
		s.users, err = auth.Load(s.config.AuthFile)
	}
	if err != nil {
		return err
	}
	if s.users != nil {
		s.warn(s.users.Warnings())
	}
	if s.config.TLS.Enabled {
		if s.certs, err = certs.Load(s.config.TLS); err != nil {
			return err
		}
		s.warn(s.certs.Warnings())
	}
	return nil
}

// Reload reads the password and TLS files again. A bad file of one kind does not hold up the other.
// Open connections are not touched.
func (s *Server) Reload() error { return errors.Join(s.reloadUsers(), s.reloadCerts()) }

func (s *Server) reloadUsers() error {
	if s.users == nil {
		return nil
	}
	err := s.users.Reload()
	if s.health.usersReloadFailed.Store(err != nil); err != nil {
		return fmt.Errorf("keeping the old users: %w", err)
	}
	s.warn(s.users.Warnings())
	s.notice("reloaded the passwords", "users", s.users.Count())
	return nil
}

func (s *Server) reloadCerts() error {
	if s.certs == nil {
		return nil
	}
	if err := s.refreshCerts(); err != nil {
		return fmt.Errorf("keeping the old certificates: %w", err)
	}
	s.notice("reloaded the certificates", "expires", s.certs.Expiries()[0].At)
	return nil
}

// refreshCerts also serves the refresh_certs command, which must be able to end the alert of a failed SIGHUP.
func (s *Server) refreshCerts() error {
	err := s.certs.Refresh()
	s.health.certsReloadFailed.Store(err != nil)
	return err
}
