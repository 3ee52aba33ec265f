package transport

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// newSocketlessServer returns a function that gives the frames with which a datagram is answered.
func newSocketlessServer(t *testing.T) (*Server, func(datagram []byte) [][]byte) {
	cfg, clk := config.Default(), clock.NewManual(time.Unix(1_700_000_000, 0))
	items, err := store.New(store.Options{Limit: 8 << 20, MaxValue: cfg.MaxItemSize, Threads: 1, Clock: clk})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(items.Close)
	service := protocol.NewService(cfg, items)
	service.Stats, service.Log = stats.New(cfg, items, clk), slog.New(slog.DiscardHandler)
	service.Watch = watch.NewHub(clk, cfg.WatcherBufferSize, func(watch.Topics) {})
	s := &Server{service: service, config: &cfg, stats: service.Stats, log: service.Log, shares: service.Shares()}
	s.budget.limit = cfg.Budget()
	t.Cleanup(s.budget.close)
	d := s.newDatagramServer(new(Listener))
	return s, func(datagram []byte) (frames [][]byte) {
		d.write = func(frame []byte, _ netip.AddrPort) (int, error) {
			frames = append(frames, bytes.Clone(frame))
			return len(frame), nil
		}
		d.handle(datagram, netip.AddrPort{})
		return frames
	}
}

func FuzzDatagram(f *testing.F) {
	const header = "\x12\x34\x00\x00\x00\x01\x00\x00"
	for _, request := range []string{
		"", "get k k absent\r\n", "set a 1 2 3\r\nabc\r\ngets a\r\n", "set a 0 0 100\r\nunfinished", "set a 0 0 2000000\r\n",
		"mg k v t\r\nmn\r\n", "stats\r\n", "lru_crawler metadump all\r\n", "watch\r\n", "quit\r\nget k\r\n",
		"\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01" + strings.Repeat("\x00", 12) + "k",
	} {
		f.Add([]byte(header + request))
	}
	f.Add([]byte(header[:7]))
	f.Add([]byte("\x00\x01\x00\x01\x00\x02\x00\x00get k\r\n"))
	setUp := []byte(header + "set k 0 0 5000\r\n" + strings.Repeat("v", 5000) + "\r\n")

	f.Fuzz(func(t *testing.T, datagram []byte) {
		s, exchange := newSocketlessServer(t)
		exchange(setUp)
		frames := exchange(datagram)
		for i, frame := range frames {
			want := binary.BigEndian.AppendUint64(nil, uint64(binary.BigEndian.Uint16(datagram))<<48|uint64(i)<<32|uint64(len(frames))<<16)
			isFull, isLast := len(frame) == maxDatagram, i == len(frames)-1
			if !bytes.HasPrefix(frame, want) || len(frame) == frameHeader || len(frame) > maxDatagram || (!isFull && !isLast) {
				t.Fatalf("frame %d of %d has %d bytes: %.40q", i, len(frames), len(frame), frame)
			}
		}
		if next := exchange([]byte(header + "mn\r\n")); len(next) != 1 || string(next[0]) != header+"MN\r\n" {
			t.Errorf("the next datagram got %q", next)
		}
		watchers, _, _ := s.service.Watch.Counts()
		if panics, held := s.stats.Total(stats.Panics), s.budget.used.Load(); panics != 0 || held != 0 || watchers != 0 {
			t.Errorf("%d panics; %d bytes and %d watchers are left", panics, held, watchers)
		}
	})
}
