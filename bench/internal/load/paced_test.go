package load

import (
	"bufio"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

func anyGet() wire.Request { return wire.Request{} }

// The server answers a connection only when it has that connection's share of the requests.
// A closed loop would hang, and so would one that favours a connection.
func TestThePacedLoopSharesItsRequestsAndAwaitsNoReply(t *testing.T) {
	const connections, each = 4, 5
	port := listenFake(t, func(conn net.Conn) {
		in := bufio.NewReader(conn)
		for range each {
			_, _ = in.ReadString('\n')
		}
		_, _ = io.WriteString(conn, strings.Repeat("END\r\n", each))
		_, _ = in.ReadByte()
	})
	client := dial(t, port, Options{Connections: connections})
	counts, _, err := client.RunPaced(anyGet, 100*time.Microsecond, connections*each)
	if err != nil || counts != (Counts{wire.Miss: connections * each}) {
		t.Errorf("got %v and error %v", counts, err)
	}
}

func TestThePacedLoopChecksItsLastReply(t *testing.T) {
	client := dialFake(t, func(in *bufio.Reader, out io.Writer) {
		for range 2 {
			_, _ = in.ReadString('\n')
		}
		_, _ = io.WriteString(out, "END\r\nSTORED\r\n")
		_, _ = in.ReadByte()
	})
	_, _, err := client.RunPaced(anyGet, time.Microsecond, 2)
	if err == nil || !strings.Contains(err.Error(), "wrong wording") {
		t.Errorf("got %v, want a wrong wording", err)
	}
}
