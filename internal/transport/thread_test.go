package transport

import (
	"testing"

	"github.com/warmshelf/warmshelf/internal/config"
)

func TestRingBuffersFollowTheLimit(t *testing.T) {
	for _, test := range []struct {
		threads       int
		startMB, toMB int64
		want          int
	}{
		{16, 4096, 4096, 4 << 10},
		{16, 4096, 512, 4 << 10},
		{16, 4096, 256, 2 << 10},
		{16, 4096, 128, 1 << 10},
		{16, 4096, 64, 0},
		{4, 4096, 64, 2 << 10},
		{2, 4096, 8, 1 << 10},
		{8, 8, 8, 1 << 10},
		{8, 64, 4096, 1 << 10},
	} {
		cfg := &config.Config{MemoryLimit: test.startMB << 20, Threads: test.threads}
		if got := ringBufferBytesAt(test.toMB<<20, cfg); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}
