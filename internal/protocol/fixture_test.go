package protocol

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/auth"
	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// A client is one session with no socket, on a service of its own.
type client struct {
	*Handler
	session Session
	pending []byte
	buffer  []byte
	closed  bool
}

func newClient(t testing.TB, users *auth.Users, args ...string) *client {
	cfg, err := config.Parse(args, func(string) string { return "" })
	if err != nil {
		t.Fatal(err)
	}
	clk := clock.NewManual(time.Unix(1_800_000_000, 0))
	items, err := store.New(store.Options{Limit: cfg.MemoryLimit, MaxValue: cfg.MaxItemSize, NoCAS: cfg.DisableCAS, Threads: 1, Clock: clk})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(items.Close)
	svc := NewService(cfg, items)
	svc.Stats, svc.Users = stats.New(cfg, items, clk), users
	svc.Watch, svc.Log = watch.NewHub(clk, 4096, func(watch.Topics) {}), slog.New(slog.DiscardHandler)
	c := &client{Handler: svc.NewHandler(svc.Stats.NewThread())}
	c.startOver()
	return c
}

// startOver connects anew to an empty cache.
func (c *client) startOver() {
	c.session.Close()
	c.store.Flush(store.Past)
	c.svc.Stats.Reset()
	c.svc.Open(&c.session, &stats.Conn{Endpoint: &stats.Endpoint{}}, c.svc.Config.Protocol)
	c.pending, c.closed = nil, false
}

// send does what a transport does, offering room bytes for each reply unless more are asked for.
func (c *client) send(t testing.TB, input []byte, room int) (replies []byte) {
	c.pending = append(c.pending, input...)
	for need := 0; !c.closed; {
		size := max(room, need, ReplyRoom)
		c.buffer = slices.Grow(c.buffer, size)
		out := c.buffer[:0:size]
		consumed, reply, next := c.Feed(&c.session, c.pending, out)
		if cap(reply.Bytes) != cap(out) || c.svc.Stats.Total(stats.Panics) > 0 {
			t.Fatalf("Feed outgrew its buffer or panicked on %q", c.pending)
		}
		for _, in := range slices.Backward(reply.Bodies) {
			body := make([]byte, in.Body.Len())
			reply.Bytes = slices.Concat(reply.Bytes[:in.At], body[:in.Body.Copy(body)], reply.Bytes[in.At:])
		}
		replies, c.pending, need = append(replies, reply.Bytes...), c.pending[consumed:], next.Need
		c.closed = next.Action == Close
		if next.Action == Read || next.Action == Poll {
			break
		}
	}
	return replies
}

func binaryRequest(opcode byte, extras, key, value string) string {
	header := make(packet, headerLen)
	header[0], header[1], header[4] = requestMagic, opcode, byte(len(extras))
	be.PutUint16(header[2:], uint16(len(key)))
	be.PutUint32(header[8:], uint32(len(extras+key+value)))
	return string(header) + extras + key + value
}
