package protocol

import (
	"fmt"
	"strings"
	"testing"
)

// In these lines # is the length of the value.
func TestTheValueOfARefusedLineIsNotRun(t *testing.T) {
	const value = "one\r\ndelete other\r\ntwo"
	long, veryLong := strings.Repeat("k", 251), strings.Repeat("k", 10_000)
	lines := map[string]string{
		"cas k 0 0 #": replyBadFormat, "cas k 0 0 # x": replyBadFormat, "cas k 0 0 # noreply": "", "cas a b 0 60 # 1": replyBadFormat,
		"append " + long + " #": replyBadFormat, "prepend " + long + " # noreply": "",
		"ms " + long + " #": replyBadFormat, "ms " + veryLong + " # q": replyBadFormat, "ms a b # T60": replyBadFormat,
		"ms k # Tx": replyBadToken, "ms k # Y": "CLIENT_ERROR invalid flag\r\n", "ms ! # b": "CLIENT_ERROR error decoding key\r\n",
	}
	for _, verb := range []string{"set ", "add ", "replace ", "append ", "prepend "} {
		for _, rest := range []string{
			long + " 0 0 #", veryLong + " 0 0 #", "k x 0 #", "k -1 0 #", "k 0 None #", "k 0 1.5 #", "k 0 x # and more",
			"a b 0 60 #", "a 1 c d e f g 0 0 #",
		} {
			lines[verb+rest], lines[verb+rest+" noreply"] = replyBadFormat, ""
		}
	}
	c := newClient(t, nil)
	c.expect(t, "set other 0 0 0\r\n\r\n", "STORED\r\n")
	for line, want := range lines {
		request := strings.Replace(line, "#", fmt.Sprint(len(value)), 1) + "\r\n" + value + "\r\nmg other\r\n"
		c.expect(t, request, want+"HD\r\n")
		var got []byte
		for _, b := range []byte(request) {
			got = append(got, c.send(t, []byte{b}, 0)...)
		}
		if string(got) != want+"HD\r\n" {
			t.Fatalf("%.80q, byte by byte: got %q", line, got)
		}
	}
}

func TestAValueBeforeLoginIsNotTakenForALogin(t *testing.T) {
	const value = "set k 0 0 13\r\nann two words"
	c := guardedClient(t, "-Y", "users")
	for _, line := range []string{"add k 0 0 %d", "cas k 0 0 %d 1", "append k %d", "ms k %d T0", "replace a b 0 0 %d"} {
		c.expect(t, fmt.Sprintf(line, len(value))+"\r\n"+value+"\r\nget k\r\n", strings.Repeat("CLIENT_ERROR unauthenticated\r\n", 2))
	}
}

func TestOnlyARequestedCloseCountsAsQuitting(t *testing.T) {
	for request, want := range map[string]bool{
		"quit\r\n": true, binaryRequest(0x07, "", "", ""): true, binaryRequest(0x17, "", "", ""): true,
		"GET / HTTP/1.1\r\n": false, strings.Repeat("x", MaxLine+1): false, "set " + strings.Repeat("k", maxKeyedLine): false,
		binaryRequest(0x00, "x", "k", ""): false, binaryRequest(0x0a, "", "", "") + strings.Repeat("x", headerLen): false,
	} {
		c := newClient(t, nil)
		c.send(t, []byte(request), 0)
		if !c.closed || c.session.Quit() != want {
			t.Errorf("%.40q: closed is %v and Quit %v", request, c.closed, c.session.Quit())
		}
	}
}
