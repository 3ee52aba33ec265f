// Package certs turns the ssl_* options into TLS configurations whose files can be reloaded.
// It also reads the PEM files of warmshelfctl.
package certs

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/config"
)

// Store holds the server's certificate, key and client authorities. It is safe for concurrent use.
type Store struct {
	options  config.TLS
	suites   []uint16 // nil for Go's defaults
	warnings []string

	refreshing sync.Mutex // keeps a slow Refresh from undoing a later one
	current    atomic.Pointer[generation]
}

// A generation is one reading of the files.
type generation struct {
	configs map[tls.ClientAuthType]*tls.Config
	trusted authorities // for client certificates
	// ticketKeys serves only to hold and rotate the keys. Each kind of listener has its own,
	// so that no session resumes on a stricter one.
	ticketKeys map[tls.ClientAuthType]*tls.Config
	loaded     time.Time
	expiries   []Expiry
}

// Load checks the options and reads the files they name.
func Load(options config.TLS) (*Store, error) {
	s := &Store{options: options}
	if options.Ciphers != "" {
		suites, skipped, err := selectSuites(options.Ciphers)
		if err != nil {
			return nil, fmt.Errorf("-o ssl_ciphers: %w", err)
		}
		s.suites = suites
		if len(skipped) > 0 {
			s.warnings = []string{fmt.Sprintf("-o ssl_ciphers: %q select no supported cipher and are left out", skipped)}
		}
	}
	if err := s.Refresh(); err != nil {
		return nil, err
	}
	return s, nil
}

// Warnings are lines to log at start.
func (s *Store) Warnings() []string { return s.warnings }

// Refresh reads the files again for new handshakes; open connections are not touched.
// If any file is bad, all the old ones stay in use.
func (s *Store) Refresh() error {
	s.refreshing.Lock()
	defer s.refreshing.Unlock()
	pair, all, err := s.readFiles()
	if err != nil {
		return err
	}
	next := &generation{
		configs:    map[tls.ClientAuthType]*tls.Config{},
		trusted:    all.trustedFor(clientUse),
		ticketKeys: map[tls.ClientAuthType]*tls.Config{},
		loaded:     time.Now(),
	}
	all.completeChain(&pair, next.loaded)
	next.expiries = findExpiries(&pair, next.trusted)
	// Tickets outlast a refresh, as in memcached, unless one could admit a client that is no longer trusted.
	previous := s.current.Load()
	keepTickets := previous != nil && next.trusted.containAll(previous.trusted)
	pool := next.trusted.pool()
	for _, clientAuth := range []tls.ClientAuthType{tls.NoClientCert, tls.VerifyClientCertIfGiven, tls.RequireAndVerifyClientCert} {
		keys := new(tls.Config)
		if keepTickets {
			keys = previous.ticketKeys[clientAuth]
		}
		next.ticketKeys[clientAuth] = keys
		next.configs[clientAuth] = &tls.Config{
			Certificates:  []tls.Certificate{pair},
			ClientAuth:    clientAuth,
			ClientCAs:     pool,
			CipherSuites:  s.suites,
			MinVersion:    s.options.MinVersion,
			WrapSession:   keys.EncryptTicket,
			UnwrapSession: keys.DecryptTicket,
			// Small first records help a browser, and would only cost a cache's clients time.
			DynamicRecordSizingDisabled: true,
		}
	}
	s.current.Store(next)
	return nil
}

func (s *Store) readFiles() (pair tls.Certificate, all authorities, err error) {
	o := s.options
	pair, err = ReadKeyPair(File{"-o ssl_chain_cert", o.ChainCert}, File{"-o ssl_key", cmp.Or(o.Key, o.ChainCert)}, o.KeyFormat)
	if errors.Is(err, errNoKey) {
		err = fmt.Errorf("%w; for a DER key add -o ssl_keyformat=DER", err)
	}
	if err != nil || o.CACert == "" {
		return pair, nil, err
	}
	if all, err = readCertificates(o.CACert); err != nil {
		err = File{"-o ssl_ca_cert", o.CACert}.blame(err)
	}
	return pair, all, err
}

// LastRefresh is when the files in use were read.
func (s *Store) LastRefresh() time.Time { return s.current.Load().loaded }

// ServerConfig gives the configuration for a listener, which follows every Refresh.
// It is nil for config.TLSNone.
func (s *Store) ServerConfig(mode config.TLSMode) (*tls.Config, error) {
	if mode == config.TLSNone {
		return nil, nil
	}
	clientAuth := s.clientAuth(mode)
	if clientAuth == tls.RequireAndVerifyClientCert && s.options.CACert == "" {
		return nil, errors.New("-o ssl_ca_cert: needed to check the client certificates that mtls: or ssl_verify_mode requires")
	}
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		return s.current.Load().configs[clientAuth], nil
	}}, nil
}

func (s *Store) clientAuth(mode config.TLSMode) tls.ClientAuthType {
	switch {
	case mode == config.TLSMutual:
		return tls.RequireAndVerifyClientCert
	case mode == config.TLSBasic, s.options.VerifyMode == config.VerifyNone:
		return tls.NoClientCert
	case s.options.VerifyMode == config.VerifyRequest:
		return tls.VerifyClientCertIfGiven
	}
	return tls.RequireAndVerifyClientCert
}
