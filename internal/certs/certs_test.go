package certs

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/config"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func options(files certstest.Files, extended string) config.TLS {
	return must(config.Parse(append(files.Args(), "-o", "modern,"+extended), nil)).TLS
}

func serverConfig(o config.TLS, mode config.TLSMode) *tls.Config {
	return must(must(Load(o)).ServerConfig(mode))
}

func writeFile(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// connect reads a byte from the server, because in TLS 1.3 only then does a client learn of a refusal.
func connect(server, client *tls.Config) (tls.ConnectionState, error) {
	listener := must(tls.Listen("tcp", "127.0.0.1:0", server))
	defer listener.Close()
	raw := must(net.Dial("tcp", listener.Addr().String()))
	defer raw.Close()
	accepted := must(listener.Accept())
	go func() {
		defer accepted.Close()
		_, _ = accepted.Write([]byte{1})
	}()
	conn := tls.Client(raw, client)
	_, err := io.ReadFull(conn, make([]byte, 1))
	return conn.ConnectionState(), err
}

func admits(server, client *tls.Config) bool {
	_, err := connect(server, client)
	return err == nil
}

func TestClientCertificates(t *testing.T) {
	files := certstest.New(t)
	stranger := certstest.New(t).MutualClientConfig()
	stranger.RootCAs = files.ClientConfig().RootCAs
	// Who is admitted: a client with no certificate, with a good one, with a stranger's.
	anyone, optional, required := [3]bool{true, true, true}, [3]bool{true, true, false}, [3]bool{false, true, false}
	for mode, byVerifyMode := range map[config.TLSMode][4][3]bool{
		config.TLSDefault: {anyone, optional, required, required},
		config.TLSBasic:   {anyone, anyone, anyone, anyone},
		config.TLSMutual:  {required, required, required, required},
	} {
		for verifyMode, want := range byVerifyMode {
			server := serverConfig(options(files, fmt.Sprint("ssl_verify_mode=", verifyMode)), mode)
			got := [3]bool{admits(server, files.ClientConfig()), admits(server, files.MutualClientConfig()), admits(server, stranger)}
			if got != want {
				t.Errorf("listener mode %d, ssl_verify_mode=%d: got %v, want %v", mode, verifyMode, got, want)
			}
		}
	}
}

func TestWithoutAuthorityNoCertificateIsTrusted(t *testing.T) {
	o := options(certstest.New(t), "ssl_verify_mode=1")
	o.CACert = ""
	if _, err := must(Load(o)).ServerConfig(config.TLSMutual); !strings.Contains(fmt.Sprint(err), "ssl_ca_cert") {
		t.Errorf("mtls: got %v", err)
	}
	if must(serverConfig(o, config.TLSDefault).GetConfigForClient(nil)).ClientCAs == nil {
		t.Error("the system's authorities would be trusted")
	}
}

func TestRefresh(t *testing.T) {
	old, next := certstest.New(t), certstest.New(t)
	store := must(Load(options(old, "")))
	server, loaded := must(store.ServerConfig(config.TLSMutual)), store.LastRefresh()
	oldClient := old.MutualClientConfig()
	oldClient.ClientSessionCache = tls.NewLRUClientSessionCache(1)

	next.CopyTo(t, old)
	authority := string(must(os.ReadFile(next.CACert)))
	writeFile(t, old.CACert, authority+authority[:100])
	if store.Refresh() == nil || !admits(server, oldClient) || !store.LastRefresh().Equal(loaded) {
		t.Fatal("a half-written file must fail and leave the old certificates in use")
	}

	next.CopyTo(t, old)
	if err := store.Refresh(); err != nil || !admits(server, next.MutualClientConfig()) || !store.LastRefresh().After(loaded) {
		t.Fatalf("the new certificates are not in use (%v)", err)
	}
	if admits(server, oldClient) {
		t.Error("a client of the old authority resumed its session")
	}
}

func TestResumption(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		for _, mode := range []config.TLSMode{config.TLSBasic, config.TLSMutual} {
			files := certstest.New(t)
			store := must(Load(options(files, "")))
			server, client := must(store.ServerConfig(mode)), files.MutualClientConfig()
			client.ClientSessionCache, client.MaxVersion = tls.NewLRUClientSessionCache(1), version
			expect := func(when string, want bool) {
				if must(connect(server, client)).DidResume != want {
					t.Errorf("%s, listener mode %d, %s: resumed should be %v", tls.VersionName(version), mode, when, want)
				}
			}
			refresh := func(authorities string) {
				writeFile(t, files.CACert, authorities)
				if err := store.Refresh(); err != nil {
					t.Fatal(err)
				}
			}
			own, other := string(must(os.ReadFile(files.CACert))), string(must(os.ReadFile(certstest.New(t).CACert)))
			expect("at first", false)
			expect("with a ticket", true)
			refresh(own + other)
			expect("after an authority was added", true)
			refresh(own)
			expect("after an authority was removed", false)
			expect("with a new ticket", true)
		}
	}
}

func TestTicketIsNoWayPastAStricterListener(t *testing.T) {
	files := certstest.New(t)
	store, client := must(Load(options(files, ""))), files.ClientConfig()
	client.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	if !admits(must(store.ServerConfig(config.TLSBasic)), client) || admits(must(store.ServerConfig(config.TLSMutual)), client) {
		t.Error("a client without a certificate must be admitted by btls: alone")
	}
}

func TestMinVersion(t *testing.T) {
	files := certstest.New(t)
	for extended, oldest := range map[string]uint16{"": tls.VersionTLS12, "ssl_min_version=0": tls.VersionTLS10, "ssl_min_version=3": tls.VersionTLS13} {
		server, client := serverConfig(options(files, extended), config.TLSDefault), files.ClientConfig()
		for version := uint16(tls.VersionTLS10); version <= tls.VersionTLS13; version++ {
			client.MinVersion, client.MaxVersion = version, version
			if want := version >= oldest; admits(server, client) != want {
				t.Errorf("%q, %s: admitted should be %v", extended, tls.VersionName(version), want)
			}
		}
	}
}

func TestCiphersReachTheHandshake(t *testing.T) {
	files := certstest.New(t)
	client := files.ClientConfig()
	client.MaxVersion = tls.VersionTLS12
	server := serverConfig(options(files, "ssl_ciphers=ECDHE-ECDSA-AES256-SHA"), config.TLSDefault)
	if got := must(connect(server, client)).CipherSuite; got != tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA {
		t.Errorf("got %s", tls.CipherSuiteName(got))
	}
}

func TestPEMAsPeopleSaveIt(t *testing.T) {
	files := certstest.New(t)
	cert, key := string(must(os.ReadFile(files.ServerCert))), string(must(os.ReadFile(files.ServerKey)))
	unmarkedUTF16 := strings.Join(strings.Split(cert+key, ""), "\x00") + "\x00"
	for name, content := range map[string]string{
		"UTF-16":                    "\xff\xfe" + unmarkedUTF16,
		"UTF-16 without a mark":     unmarkedUTF16,
		"indented":                  "  " + strings.ReplaceAll(cert+key, "\n", " \n\t"),
		"joined without a line end": strings.TrimSpace(cert) + "\uFEFF" + key,
		"ended by NUL":              cert + key + "\x00",
	} {
		store, err := Load(config.TLS{ChainCert: writeFile(t, filepath.Join(t.TempDir(), "pem"), content)})
		if err != nil || !admits(must(store.ServerConfig(config.TLSDefault)), files.ClientConfig()) {
			t.Errorf("%s: no handshake (%v)", name, err)
		}
	}
}

func TestKeyFiles(t *testing.T) {
	files, dir := certstest.New(t), t.TempDir()
	cert, key := string(must(os.ReadFile(files.ServerCert))), must(os.ReadFile(files.ServerKey))
	block, _ := pem.Decode(key)
	der := writeFile(t, filepath.Join(dir, "der"), string(block.Bytes))
	combined := writeFile(t, filepath.Join(dir, "both"), "\uFEFF"+strings.ReplaceAll(cert+string(key), "\n", "\r\n"))
	locked := writeFile(t, filepath.Join(dir, "locked"), strings.ReplaceAll(string(key), "PRIVATE", "ENCRYPTED PRIVATE"))

	for _, o := range []config.TLS{{ChainCert: combined}, options(files, "ssl_keyformat=DER,ssl_key="+der)} {
		if !admits(serverConfig(o, config.TLSDefault), files.ClientConfig()) {
			t.Errorf("%+v: no handshake", o)
		}
	}
	for _, bad := range []struct{ option, path, cause string }{
		{"ssl_key", der, "holds no PEM private key; for a DER key add -o ssl_keyformat=DER"},
		{"ssl_key", locked, "the key has a passphrase; remove it with openssl pkey"},
		{"ssl_key", files.ClientKey, "tls: private key does not match public key"},
		{"ssl_chain_cert", filepath.Join(dir, "missing"), "no such file or directory"},
		{"ssl_ca_cert", files.ServerKey, "holds no PEM certificate"},
	} {
		_, err := Load(options(files, bad.option+"="+bad.path))
		if want := fmt.Sprintf("-o %s %q: %s", bad.option, bad.path, bad.cause); fmt.Sprint(err) != want {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}
