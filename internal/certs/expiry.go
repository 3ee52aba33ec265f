package certs

import (
	"crypto/tls"
	"crypto/x509"
	"time"
)

// The roles of certificates.
const (
	RoleServer   = "server"
	RoleClientCA = "client_ca"
)

// An Expiry is when handshakes begin to fail for the certificates of one role.
type Expiry struct {
	Role, Subject string
	At            time.Time
	Lifetime      time.Duration
}

// IsNear leaves a short-lived certificate alone until its automatic renewal is overdue,
// which is commonly due with a third of its life left.
func (e Expiry) IsNear(now time.Time) bool { return e.At.Sub(now) < min(14*24*time.Hour, e.Lifetime/4) }

// Expiries are those of the files in use. The server's comes first.
func (s *Store) Expiries() []Expiry { return s.current.Load().expiries }

func expiryOf(role string, c *x509.Certificate) Expiry {
	return Expiry{role, c.Subject.String(), c.NotAfter, c.NotAfter.Sub(c.NotBefore)}
}

// findExpiries takes the first to expire of the server's chain, and the last of the authorities,
// because a file of those often keeps retired ones.
func findExpiries(pair *tls.Certificate, trusted authorities) []Expiry {
	first := pair.Leaf
	for _, der := range pair.Certificate[1:] {
		// Clients have their own copy of a root.
		if link, err := parseCertificate(der); err == nil && !issued(link, link) && link.NotAfter.Before(first.NotAfter) {
			first = link
		}
	}
	expiries := []Expiry{expiryOf(RoleServer, first)}
	if len(trusted) == 0 {
		return expiries
	}
	last := trusted[0]
	for _, authority := range trusted {
		if authority.NotAfter.After(last.NotAfter) {
			last = authority
		}
	}
	return append(expiries, expiryOf(RoleClientCA, last.Certificate))
}
