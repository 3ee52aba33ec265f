package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"slices"
	"strings"
	"time"
)

// authorities are the certificates of a CA file.
type authorities []certificate

// ReadServerAuthorities reads the authorities that a client trusts for servers.
func ReadServerAuthorities(file File) (*x509.CertPool, error) {
	all, err := readCertificates(file.Path)
	if err != nil {
		return nil, file.blame(err)
	}
	return authorities(all).trustedFor(serverUse).pool(), nil
}

func (all authorities) trustedFor(use asn1.ObjectIdentifier) authorities {
	return slices.DeleteFunc(slices.Clone(all), func(c certificate) bool { return !c.trust.allow(use) })
}

// pool is never nil, which crypto/tls would take to mean every public authority.
func (all authorities) pool() *x509.CertPool {
	pool := x509.NewCertPool()
	for _, authority := range all {
		pool.AddCert(authority.Certificate)
	}
	return pool
}

func (all authorities) containAll(others authorities) bool {
	for _, other := range others {
		if !slices.ContainsFunc(all, func(c certificate) bool { return c.Equal(other.Certificate) }) {
			return false
		}
	}
	return true
}

// completeChain adds the issuers of a lone certificate, as far as they are here and the root included.
// Like OpenSSL, it leaves alone a chain that has an intermediate already.
func (all authorities) completeChain(pair *tls.Certificate, now time.Time) {
	if len(pair.Certificate) > 1 {
		return
	}
	for link := pair.Leaf; !issued(link, link); {
		link = all.issuerOf(link, now)
		// Authorities that sign each other form a ring.
		if link == nil || slices.ContainsFunc(pair.Certificate, func(der []byte) bool { return bytes.Equal(der, link.Raw) }) {
			return
		}
		pair.Certificate = append(pair.Certificate, link.Raw)
	}
}

// issuerOf prefers an issuer that is valid now, since a file often keeps the one that was renewed.
func (all authorities) issuerOf(subject *x509.Certificate, now time.Time) (best *x509.Certificate) {
	for _, candidate := range all {
		switch {
		case !issued(candidate.Certificate, subject):
		case !now.Before(candidate.NotBefore) && !now.After(candidate.NotAfter):
			return candidate.Certificate
		case best == nil || candidate.NotAfter.After(best.NotAfter):
			best = candidate.Certificate
		}
	}
	return best
}

// issued is laxer than CheckSignatureFrom, because it is for the client to judge the chain.
func issued(issuer, subject *x509.Certificate) bool {
	return strings.EqualFold(issuer.Subject.String(), subject.Issuer.String()) &&
		issuer.CheckSignature(subject.SignatureAlgorithm, subject.RawTBSCertificate, subject.Signature) == nil
}
