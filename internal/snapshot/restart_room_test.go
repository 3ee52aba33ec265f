package snapshot

import (
	"bytes"
	"fmt"
	"testing"
)

func TestASaveKeepsTheFirstRecordsThatFitItsDisk(t *testing.T) {
	const memory, records = 2 << 20, 50_000
	for _, c := range []struct {
		free  int64
		isCut bool
	}{{memory, true}, {memory * 3 / 4, true}, {2 * memory, false}, {memory / 2, false}} {
		var file bytes.Buffer
		w, err := NewWriter(&file, Header{})
		must(t, err)
		room := newRoom(c.free, memory)
		for n := range records {
			must(t, room.Write(w, &Record{Key: fmt.Appendf(nil, "%010d", n)}, []byte("four"), []byte("more")))
		}
		must(t, w.Close())
		size := int64(file.Len())
		if isCut := room.Omitted > 0; isCut != c.isCut || isCut && (size > c.free || size < c.free*99/100) {
			t.Errorf("%+v: %d bytes, %d records omitted", c, size, room.Omitted)
		}
		r, err := NewReader(&file)
		must(t, err)
		for n := range records - room.Omitted {
			if record, err := r.Next(); err != nil || string(record.Key) != fmt.Sprintf("%010d", n) {
				t.Fatalf("%+v: record %d is %v (%v)", c, n, record, err)
			}
		}
		must(t, r.Verify())
	}
}
