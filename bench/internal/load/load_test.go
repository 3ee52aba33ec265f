package load

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// listenFake starts a server that runs serve on each connection, and returns its port.
func listenFake(t *testing.T, serve func(net.Conn)) int {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

func dial(t *testing.T, port int, options Options) *Client {
	client, err := Dial(port, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func dialFake(t *testing.T, serve func(in *bufio.Reader, out io.Writer)) *Client {
	return dial(t, listenFake(t, func(conn net.Conn) { serve(bufio.NewReader(conn), conn) }), Options{Connections: 1})
}

func TestAFaultyServerFailsTheRun(t *testing.T) {
	for reply, want := range map[string]string{
		"STORED\r\n":     "wrong wording",
		"END\r\nEND\r\n": "nothing asked for",
		"EN":             "closed a connection",
	} {
		client := dialFake(t, func(in *bufio.Reader, out io.Writer) {
			_, _ = in.ReadString('\n')
			_, _ = io.WriteString(out, reply)
		})
		if _, err := client.Run(Once(wire.Request{Item: 1}), Forever); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", reply, err, want)
		}
	}
}

func TestABatchLargerThanTheSocketArrivesWhole(t *testing.T) {
	batch := slices.Repeat([]wire.Request{{Size: wire.MaxValueSize, Set: true}}, 16)
	for i := range batch {
		batch[i].Version = uint32(i + 1)
	}
	want := wire.Classic.Append(nil, batch)
	client := dialFake(t, func(in *bufio.Reader, out io.Writer) {
		got := make([]byte, len(want))
		if _, err := io.ReadFull(in, got); err == nil && slices.Equal(got, want) {
			_, _ = io.WriteString(out, strings.Repeat("STORED\r\n", len(batch)))
		}
	})
	if counts, err := client.Run(Once(batch...), Forever); err != nil || counts != (Counts{wire.Stored: 16}) {
		t.Errorf("got %v and error %v", counts, err)
	}
}

// The server answers nothing until it has every request. A closed loop would
// hang, and the first request must be charged for the whole wait.
func TestTheOpenLoopChargesAStallToEveryRequest(t *testing.T) {
	const count, interval = 20, time.Millisecond
	client := dialFake(t, func(in *bufio.Reader, out io.Writer) {
		for range count {
			_, _ = in.ReadString('\n')
		}
		_, _ = io.WriteString(out, strings.Repeat("END\r\n", count))
		_, _ = in.ReadByte()
	})
	counts, latencies, err := client.RunAtRate(func() wire.Request { return wire.Request{} }, 1/interval.Seconds(), count)
	if err != nil || counts[wire.Miss] != count || len(latencies) != count {
		t.Fatalf("got %v, %d latencies and error %v", counts, len(latencies), err)
	}
	for i, got := range latencies {
		if least := float64((count - 1 - i) * int(interval.Microseconds())); got < least {
			t.Errorf("request %d took %v µs, want at least %v", i, got, least)
		}
	}
}

func TestAStaleValueFailsTheRun(t *testing.T) {
	set := wire.Request{Item: 1, Size: 20, Set: true}
	for version, stale := range map[uint32]bool{1: true, 2: false} {
		client := dialFake(t, func(in *bufio.Reader, out io.Writer) {
			for range 2 {
				_, _ = in.Discard(len(wire.Classic.Append(nil, []wire.Request{set})))
				_, _ = io.WriteString(out, "STORED\r\n")
			}
			_, _ = in.ReadString('\n')
			served := wire.Request{Item: 1, Size: 20, Version: version}
			fmt.Fprintf(out, "VALUE %s 0 20\r\n%s\r\nEND\r\n", served.AppendKey(nil), served.AppendValue(nil))
		})
		var err error
		for _, r := range []wire.Request{set, set, {Item: 1, Size: wire.AnySize}} {
			_, err = client.Run(Once(r), Forever)
		}
		if (err != nil) != stale || stale && !strings.Contains(err.Error(), "stale") {
			t.Errorf("version %d of 2: got %v", version, err)
		}
	}
}

func TestOverlappingSetsMayLandInAnyOrder(t *testing.T) {
	var h History
	sets := slices.Repeat([]wire.Request{{Set: true, Outcome: wire.Stored}}, 3)
	h.sending(&sets[0])
	_ = h.answered(&sets[0])
	h.sending(&sets[1])
	h.sending(&sets[2])
	_, _ = h.answered(&sets[1]), h.answered(&sets[2])
	for i, stale := range []bool{true, false, false} {
		var get wire.Request
		h.sending(&get)
		get.Outcome, get.Version = wire.Hit, sets[i].Version
		if err := h.answered(&get); (err != nil) != stale {
			t.Errorf("the value of set %d: got %v", i, err)
		}
	}
}

func TestEachRequestIsATLSRecord(t *testing.T) {
	borrowed := httptest.NewTLSServer(nil) // for its certificate
	borrowed.Close()
	port := listenFake(t, func(conn net.Conn) {
		server := tls.Server(conn, &tls.Config{Certificates: borrowed.TLS.Certificates})
		for record := make([]byte, recordSize); ; {
			n, err := server.Read(record) // one record at most
			if err != nil || strings.Count(string(record[:n]), "\n") != 1 {
				return
			}
			_, _ = io.WriteString(server, "END\r\n")
		}
	})
	client := dial(t, port, Options{Connections: 1, TLS: &tls.Config{InsecureSkipVerify: true}})
	if counts, err := client.Run(Once(make([]wire.Request, 16)...), Forever); err != nil || counts != (Counts{wire.Miss: 16}) {
		t.Errorf("got %v and error %v", counts, err)
	}
}

func TestReconnecting(t *testing.T) {
	var connections atomic.Int32
	port := listenFake(t, func(conn net.Conn) {
		connections.Add(1)
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			_, _ = io.WriteString(conn, "END\r\n")
		}
	})
	left := 12
	counts, err := dial(t, port, Options{Connections: 1, ReconnectAfter: 3}).Run(func([]wire.Request) []wire.Request {
		left--
		return make([]wire.Request, min(left+1, 1))
	}, Forever)
	if err != nil || counts[wire.Miss] != 12 || connections.Load() != 4 {
		t.Errorf("got %v over %d connections, and error %v", counts, connections.Load(), err)
	}
}

func TestStreamsSendEverySetAndAcceptNoOtherReply(t *testing.T) {
	const sets = 20 * chunkSets
	var prepared Prepared
	prepared.Prepare(func([]wire.Request) []wire.Request { return []wire.Request{{Size: 16, Set: true}} }, sets, new(History))
	for reply, fails := range map[string]bool{"MN\r\n": false, "ERROR\r\nMN\r\n": true} {
		var seen atomic.Int64
		streams, err := DialStreams(listenFake(t, func(conn net.Conn) {
			for lines := bufio.NewScanner(conn); lines.Scan(); {
				if lines.Text() == "mn" {
					_, _ = io.WriteString(conn, reply)
				} else if strings.HasSuffix(lines.Text(), " noreply") {
					seen.Add(1)
				}
			}
		}), 2)
		if err != nil {
			t.Fatal(err)
		}
		result, err := streams.Send(&prepared)
		streams.Close()
		if (err != nil) != fails || !fails && (seen.Load() != sets || result.Timed <= 0 || result.Timed > sets) {
			t.Errorf("%q: the server saw %d sets; got %+v and error %v", reply, seen.Load(), result, err)
		}
	}
}
