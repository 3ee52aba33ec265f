package stress

import (
	"crypto/tls"
	"fmt"
	"testing"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

// tlsOverhead is what crypto/tls takes for a connection that has carried full records.
const tlsOverhead = 64 << 10

func TestHalfSentValuesOverTLS(t *testing.T) {
	clients := quickOrLong(200, 1000)
	files := certstest.New(t)
	p := start(t, append(files.Args(), "-m", "64")...)
	settings := files.ClientConfig()
	settings.CurvePreferences = []tls.CurveID{tls.X25519} // the quickest
	dial := func() *servertest.Conn { return servertest.Wrap(t, tls.Client(p.dial().TCPConn, settings)) }
	good := dial()
	set := func(key string, value []byte) {
		good.Do(fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(value), value), "STORED\r\n")
	}
	for i := range 72 {
		set(numberedKey(i), noise[:megabyte])
	}
	stalling := make([]*servertest.Conn, clients)
	for id := range stalling {
		stalling[id] = dial()
		// Records grow to their full size only after this much, and the server's buffer with them.
		stalling[id].Do(fmt.Sprintf("add key71 0 0 150000\r\n%s\r\n", noise[:150_000]), "NOT_STORED\r\n")
	}
	for id, c := range stalling {
		go func() { _, _ = fmt.Fprintf(c, "set half%d 0 0 %d\r\n%s", id, megabyte, noise[:megabyte/2]) }()
	}
	eventually(t, "uploads are refused", func() bool { return good.Stat("stall_kicks") > 0 })
	for _, size := range []int{100, megabyte} {
		value := makeValue("good", 1, size)
		set("good", value)
		good.Do("mg good v\r\n", fmt.Sprintf("VA %d\r\n%s\r\n", size, value))
	}
	p.expectPeakWithin(valueBound + int64(clients)*(smallBuffers+tlsOverhead))
}
