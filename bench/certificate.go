package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// certificate is what both ends of the TLS workloads need.
type certificate struct {
	serverArgs []string
	client     *tls.Config
}

func newCertificate(directory string) (certificate, error) {
	const host = "localhost"
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return certificate{}, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: host}, DNSNames: []string{host},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(0, 1, 0),
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return certificate{}, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return certificate{}, err
	}
	both := slices.Concat(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	path, roots := filepath.Join(directory, "server.pem"), x509.NewCertPool()
	roots.AppendCertsFromPEM(both)
	return certificate{
		serverArgs: []string{"-Z", "-o", "ssl_chain_cert=" + path + ",ssl_key=" + path},
		client:     &tls.Config{RootCAs: roots, ServerName: host, DynamicRecordSizingDisabled: true},
	}, os.WriteFile(path, both, 0o600)
}
