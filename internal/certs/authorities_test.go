package certs

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"math/big"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/config"
)

// A party has a certificate that is good for a server, a client and an authority alike.
type party struct {
	*x509.Certificate
	key ed25519.PrivateKey
}

func newParty(name string, issuer *party) *party {
	_, key, _ := ed25519.GenerateKey(nil)
	return certify(name, key, issuer, time.Hour)
}

func certify(name string, key ed25519.PrivateKey, issuer *party, life time.Duration) *party {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(0x7f00), Subject: pkix.Name{CommonName: name}, DNSNames: []string{name},
		NotBefore: time.Now().Add(-24 * time.Hour), NotAfter: time.Now().Add(life), IsCA: true, BasicConstraintsValid: true,
	}
	if issuer == nil {
		issuer = &party{template, key}
	}
	return &party{must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.key)))), key}
}

// withNegativeSerial signs p anew with the serial number -256, which crypto/x509 will not issue.
func (p *party) withNegativeSerial(issuer *party) *party {
	der := slices.Clone(p.Raw)
	_, serial := findSerial(der)
	serial[0] = 0xff
	signed, _ := findSerial(der)
	copy(der[len(der)-ed25519.SignatureSize:], ed25519.Sign(issuer.key, signed))
	return &party{must(parseCertificate(der)), p.key}
}

func (p *party) asClient() *tls.Config {
	pair := &tls.Certificate{Certificate: [][]byte{p.Raw}, PrivateKey: p.key}
	return &tls.Config{InsecureSkipVerify: true, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair, nil }}
}

func encodePEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func partyFiles(t *testing.T, chain, trusted []*party) config.TLS {
	write := func(content string, parties []*party) string {
		for _, p := range parties {
			content += encodePEM("CERTIFICATE", p.Raw)
		}
		return writeFile(t, filepath.Join(t.TempDir(), "pem"), content)
	}
	return config.TLS{ChainCert: write(encodePEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(chain[0].key))), chain), CACert: write("", trusted)}
}

func TestChainIsCompletedFromTheAuthorities(t *testing.T) {
	root, other := newParty("root", nil), newParty("other", nil)
	high := newParty("high", root)
	low, namesake := newParty("low", high), newParty("low", high)
	leaf := newParty("leaf", low)
	expired := certify("low", low.key, high, -time.Hour)
	highByLow := certify("high", high.key, low, time.Hour)
	for name, c := range map[string]struct{ chain, trusted, want []*party }{
		"in any order":       {[]*party{leaf}, []*party{root, other, low, high}, []*party{leaf, low, high, root}},
		"without the root":   {[]*party{leaf}, []*party{high, low}, []*party{leaf, low, high}},
		"with a gap":         {[]*party{leaf}, []*party{low, root}, []*party{leaf, low}},
		"another authority":  {[]*party{leaf}, []*party{other}, []*party{leaf}},
		"a chain of its own": {[]*party{leaf, low}, []*party{root, high, low}, []*party{leaf, low}},
		"self-signed":        {[]*party{root}, []*party{root}, []*party{root}},
		"a renewed issuer":   {[]*party{leaf}, []*party{namesake, expired, low}, []*party{leaf, low}},
		"an expired issuer":  {[]*party{leaf}, []*party{expired}, []*party{leaf, expired}},
		"a ring":             {[]*party{leaf}, []*party{low, highByLow}, []*party{leaf, low, highByLow}},
	} {
		sent := must(connect(serverConfig(partyFiles(t, c.chain, c.trusted), config.TLSDefault), leaf.asClient())).PeerCertificates
		if !slices.EqualFunc(sent, c.want, func(got *x509.Certificate, want *party) bool { return got.Equal(want.Certificate) }) {
			t.Errorf("%s: the %d certificates sent are not the %d wanted", name, len(sent), len(c.want))
		}
	}
}

func TestNegativeSerialNumbers(t *testing.T) {
	root := newParty("root", nil)
	root = root.withNegativeSerial(root)
	leaf, client := newParty("leaf", root).withNegativeSerial(root), newParty("client", root)
	files := partyFiles(t, []*party{leaf}, []*party{root})

	negative := client.withNegativeSerial(root).asClient()
	negative.InsecureSkipVerify, negative.ServerName = false, "leaf"
	negative.RootCAs = must(ReadServerAuthorities(File{Path: files.CACert}))
	if got := must(connect(serverConfig(files, config.TLSMutual), negative)).PeerCertificates[0].SerialNumber; got.Int64() != -256 || leaf.SerialNumber.Cmp(got) != 0 {
		t.Errorf("the client saw serial number %v and the server %v", got, leaf.SerialNumber)
	}

	t.Run("in a program without our GODEBUG setting", func(t *testing.T) {
		t.Setenv("GODEBUG", "x509negativeserial=0")
		// A Go client could not parse the chain now, so look at what would be sent.
		sent := must(serverConfig(files, config.TLSDefault).GetConfigForClient(nil)).Certificates[0].Certificate
		if !slices.EqualFunc(sent, [][]byte{leaf.Raw, root.Raw}, slices.Equal) {
			t.Error("the chain was altered")
		}
		server := serverConfig(partyFiles(t, []*party{newParty("leaf", nil)}, []*party{root}), config.TLSMutual)
		returning := client.asClient()
		returning.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		returning.ServerName = "leaf"
		if !admits(server, returning) || !admits(server, returning) || admits(server, newParty("stranger", nil).asClient()) { //nolint:staticcheck // the second call has a ticket
			t.Error("the authority must admit its own clients, again and again, and no others")
		}
	})
}

func TestTrustedCertificateBlocks(t *testing.T) {
	root := newParty("root", nil)
	files, client := partyFiles(t, []*party{newParty("leaf", nil)}, nil), newParty("client", root).asClient()
	type uses = []asn1.ObjectIdentifier
	for _, c := range []struct {
		settings trustSettings
		want     bool
	}{
		{trustSettings{}, true},
		{trustSettings{Trusted: uses{serverUse, clientUse}}, true},
		{trustSettings{Trusted: uses{anyUse}, Rejected: uses{serverUse}}, true},
		{trustSettings{Trusted: uses{serverUse}}, false},
		{trustSettings{Rejected: uses{clientUse}}, false},
	} {
		writeFile(t, files.CACert, encodePEM("TRUSTED CERTIFICATE", slices.Concat(root.Raw, must(asn1.Marshal(c.settings)))))
		if admits(serverConfig(files, config.TLSMutual), client) != c.want {
			t.Errorf("%+v: admitted should be %v", c.settings, c.want)
		}
	}
}
