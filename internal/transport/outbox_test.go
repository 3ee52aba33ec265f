package transport

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/store"
)

func TestAnOutboxKeepsTheBytesBetweenItsBodiesInOnePlace(t *testing.T) {
	const bodies = 16
	for between, wantKept := range map[int]int64{30: 0, 500: store.PageSize, 3000: 4 * store.PageSize} {
		items, err := store.New(store.Options{Limit: 8 << 20, MaxValue: 1 << 20, Threads: 1, Clock: clock.NewManual(time.Unix(0, 0))})
		if err != nil {
			t.Fatal(err)
		}
		defer items.Close()
		th := &thread{budget: new(budget), handler: protocol.NewService(config.Config{}, items).NewHandler(nil)}
		want := make([]byte, between+bodies*(store.PageSize+between))
		_, _ = rand.NewChaCha8([32]byte{}).Read(want)
		reply := protocol.Reply{Bytes: bytes.Clone(want[:between])}
		for rest := want[between:]; len(rest) > 0; rest = rest[store.PageSize+between:] {
			body, _ := th.handler.Keep(rest[:store.PageSize])
			reply.Bodies = append(reply.Bodies, protocol.Insertion{Body: body, At: len(reply.Bytes)})
			reply.Bytes = append(reply.Bytes, rest[store.PageSize:][:between]...)
		}

		var o outbox
		o.put(reply)
		o.discard(th.budget, 7)
		if !o.detach(th) || th.budget.unsent.Load() != wantKept {
			t.Fatalf("%d bytes between bodies take %d of pages, want %d", between, th.budget.unsent.Load(), wantKept)
		}
		clear(reply.Bytes)
		var got []byte
		for !o.empty() {
			pieces, total := o.peek(make([][]byte, 0, 3), 5000)
			got = append(got, bytes.Join(pieces, nil)...)
			o.discard(th.budget, total)
		}
		if !bytes.Equal(got, want[7:]) || items.Pinned() != 0 || th.budget.unsent.Load() != 0 {
			t.Errorf("with %d between bodies other bytes came, or %d are still held", between, items.Pinned())
		}
	}
}
