package protocol

import (
	"strings"
	"testing"
)

func TestAnUploadThatIsGivenUpIsRefusedAndTheStreamGoesOn(t *testing.T) {
	c, half := newClient(t, nil), strings.Repeat("v", 10_000)
	c.expect(t, "set k 0 0 1\r\na\r\nset k 0 0 20000\r\n"+half, "STORED\r\n")
	c.session.RefuseUnfinished()
	c.expect(t, "", replyNoMemory)
	c.expect(t, half+"\r\nget k\r\n", "END\r\n")
	if held := c.svc.store.Pinned(); held != 0 {
		t.Errorf("%d bytes stay held", held)
	}
}

func TestAStoreThatFailsUnseenLeavesNoOldValue(t *testing.T) {
	long, kept := strings.Repeat("v", 20_000), "VALUE k 0 1\r\n1\r\nEND\r\n"
	for _, verb := range []string{"set", "replace", "append", "prepend", "cas", "add"} {
		line := func(exptime, length string) string {
			if verb == "cas" {
				length += " 1"
			}
			return verb + " k 0 " + exptime + " " + length + " noreply\r\n"
		}
		want := "END\r\n"
		if verb == "add" { // it would not have changed the item
			want = kept
		}
		for why, fail := range map[string]func(*client){
			"too large":  func(c *client) { c.expect(t, line("0", "40000")+long+long+"\r\n", "") },
			"damaged":    func(c *client) { c.expect(t, line("0", "1")+"abc", "") },
			"a bad line": func(c *client) { c.expect(t, line("None", "1")+"a\r\n", "") },
			"given up on": func(c *client) {
				c.expect(t, line("0", "20000")+long[:9], "")
				c.session.RefuseUnfinished()
				c.expect(t, long[9:]+"\r\n", "")
			},
		} {
			t.Run(verb+", "+why, func(t *testing.T) {
				c := newClient(t, nil, "-I", "32k")
				c.expect(t, "set k 0 0 1\r\n1\r\n", "STORED\r\n")
				fail(c)
				c.expect(t, "get k\r\n", want)
			})
		}
	}
	c := newClient(t, nil, "-I", "32k")
	c.expect(t, "set k 0 0 20000\r\n"+long+"\r\nappend k 0 0 20000 noreply\r\n"+long+"\r\nget k\r\n", "STORED\r\nEND\r\n")
	c.expect(t, "set k 0 0 1\r\n1\r\nset k x 0 0 1 noreply\r\na\r\nget k\r\n", "STORED\r\n"+kept) // that key was "k x"
	c.expect(t, "replace k 0 0 40000\r\n"+long+long+"\r\nget k\r\n", replyTooLarge+kept)
}

func TestAnUploadIsJudgedWhenItsLastByteArrives(t *testing.T) {
	c, long := newClient(t, nil), strings.Repeat("v", 20_000)
	other := &client{Handler: c.svc.NewHandler(c.svc.Stats.NewThread())}
	c.svc.Open(&other.session, c.session.conn, c.svc.Config.Protocol)
	c.expect(t, "add k 0 0 20000\r\n"+long+"\r", "")
	other.expect(t, "get k\r\nset k 0 0 1\r\na\r\n", "END\r\nSTORED\r\n")
	c.expect(t, "\nget k\r\n", "NOT_STORED\r\nVALUE k 0 1\r\na\r\nEND\r\n")
	c.expect(t, "set k 0 0 20000\r\n"+long, "")
	c.expect(t, "\n\rget k\r\n", replyBadChunk+"VALUE k 0 1\r\na\r\nEND\r\n")
}
