package snapshot

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"
)

type item struct {
	Record
	value string
}

// The contents of testdata/v1.snapshot. Neither may ever change.
var (
	goldenHeader = Header{
		SavedAt: time.UnixMilli(1_700_000_000_123), NextCAS: 1<<63 + 1,
		FlushAt: time.UnixMilli(1_700_000_060_000), ExpectedItems: 7,
	}
	goldenItems = []item{
		{Record{Key: []byte("plain"), CAS: 1}, "value"},
		{Record{Key: []byte("\x00 \r\n\xff"), Flags: 1<<32 - 1, ExpiresAt: 1_700_003_600_456, CAS: 1 << 63,
			LastAccess: 1_699_999_990, Heat: 3, State: Fetched}, "\r\nEND\r\n"},
		{Record{Key: []byte("held"), ExpiresAt: 1_700_000_010_000, CAS: 3, State: Held}, ""},
		{Record{Key: []byte("stale"), CAS: 4, Heat: 1, State: Stale}, "old"},
		{Record{Key: bytes.Repeat([]byte("k"), 250), CAS: 5, Heat: 2, State: WinSent}, ""},
		{Record{Key: []byte("spans blocks"), CAS: 6}, string(bytes.Repeat([]byte("0123456789"), 27_000))},
	}
	smallItems = goldenItems[:4]
)

func fillWith(items []item) func(*Writer) error {
	return func(w *Writer) error {
		for _, it := range items {
			half := len(it.value) / 2
			if err := w.Write(&it.Record, []byte(it.value[:half]), nil, []byte(it.value[half:])); err != nil {
				return err
			}
		}
		return nil
	}
}

func encode(header Header, items []item) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file, header)
	if err != nil {
		panic(err)
	}
	if err := errors.Join(fillWith(items)(w), w.Close()); err != nil {
		panic(err)
	}
	return file.Bytes()
}

func readItems(r *Reader) (items []item, err error) {
	for {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return items, nil
		} else if err != nil {
			return items, err
		}
		value, err := r.Value()
		if err != nil {
			return items, err
		}
		it := item{*record, string(value)}
		it.Key = bytes.Clone(it.Key)
		items = append(items, it)
	}
}

func decode(file []byte) (Header, []item, error) {
	r, err := NewReader(iotest.DataErrReader(bytes.NewReader(file)))
	if err != nil {
		return Header{}, nil, err
	}
	items, err := readItems(r)
	return r.Header(), items, err
}

func sameItems(a, b []item) bool {
	return slices.EqualFunc(a, b, func(a, b item) bool { return reflect.DeepEqual(a, b) })
}

type block struct {
	kind    uint32
	payload []byte
}

// forge builds a file with sound checksums around any blocks.
func forge(version uint32, blocks ...block) []byte {
	file := le.AppendUint32([]byte(magic), version)
	chain := crc32.Checksum(file, castagnoli)
	file = le.AppendUint32(file, chain)
	for _, b := range blocks {
		frame := le.AppendUint32(le.AppendUint32(nil, b.kind), uint32(len(b.payload)))
		frame = le.AppendUint32(frame, crc32.Checksum(b.payload, castagnoli))
		chain = crc32.Update(chain, castagnoli, frame)
		file = slices.Concat(file, le.AppendUint32(frame, chain), b.payload)
	}
	return file
}

var headerBlock = block{kindHeader, goldenHeader.appendTo(nil)}

func endBlock(count uint64) block { return block{kindEnd, le.AppendUint64(nil, count)} }

func recordBlock(keyLen, marks byte, valueLen uint32, rest string) block {
	head := le.AppendUint32([]byte{keyLen, marks}, valueLen)
	return block{kindData, slices.Concat(head, make([]byte, recordHeadLen-len(head)), []byte(rest))}
}

func TestVersion1FileStaysReadable(t *testing.T) {
	file, err := os.ReadFile("testdata/v1.snapshot")
	if err != nil {
		t.Fatal(err)
	}
	header, items, err := decode(file)
	if err != nil || header != goldenHeader || !sameItems(items, goldenItems) {
		t.Fatalf("got %+v, %d items, %v", header, len(items), err)
	}
	if !bytes.Equal(encode(goldenHeader, goldenItems), file) {
		t.Error("the writer's output changed, but the version did not")
	}
}

func TestRoundTrip(t *testing.T) {
	// Sizes near a block put the boundary inside heads and keys, too.
	sizes := rapid.OneOf(rapid.IntRange(0, 40), rapid.IntRange(maxPayload-400, maxPayload), rapid.Just(3*maxPayload))
	items := rapid.Custom(func(t *rapid.T) item {
		return item{Record{
			Key:        rapid.SliceOfN(rapid.Byte(), 1, MaxKeyLen).Draw(t, "key"),
			Flags:      rapid.Uint32().Draw(t, "flags"),
			ExpiresAt:  rapid.Int64().Draw(t, "expiry"),
			CAS:        rapid.Uint64().Draw(t, "cas"),
			LastAccess: rapid.Int64().Draw(t, "access"),
			Heat:       rapid.Uint8Max(MaxHeat).Draw(t, "heat"),
			State:      State(rapid.Uint8Max(uint8(allStates)).Draw(t, "state")),
		}, string(bytes.Repeat([]byte("abcdefg"), maxPayload/2)[:sizes.Draw(t, "size")])}
	})
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(items, 0, 6).Draw(t, "items")
		header, got, err := decode(encode(Header{}, want))
		if err != nil || header != (Header{}) || !sameItems(got, want) {
			t.Fatalf("got %+v, %d items, %v", header, len(got), err)
		}
	})
}

func TestValuesCanBeStreamedOrSkipped(t *testing.T) {
	large := goldenItems[5]
	r, err := NewReader(bytes.NewReader(encode(Header{}, []item{large, large, goldenItems[0]})))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := r.Next(); err != nil || r.ValueLen() != len(large.value) {
		t.Fatal(r.ValueLen(), err)
	}
	if err := iotest.TestReader(r, []byte(large.value)); err != nil {
		t.Fatal(err)
	}
	if _, err := r.Next(); err != nil {
		t.Fatal(err)
	}
	if rest, err := readItems(r); err != nil || !sameItems(rest, goldenItems[:1]) || r.Count() != 3 {
		t.Fatalf("after a skipped value: %v, %v", rest, err)
	}
}

func TestEveryTruncationIsNamed(t *testing.T) {
	file := encode(goldenHeader, smallItems)
	for length := range file {
		if _, _, err := decode(file[:length]); !errors.Is(err, ErrTruncated) {
			t.Fatalf("first %d bytes: %v", length, err)
		}
	}
}

func TestEveryFlippedBitIsNamedAndWithheld(t *testing.T) {
	file := encode(goldenHeader, smallItems)
	for bit := range 8 * len(file) {
		want := ErrDamaged
		if bit/8 < len(magic) {
			want = ErrForeign
		}
		file[bit/8] ^= 1 << (bit % 8)
		_, items, err := decode(file)
		file[bit/8] ^= 1 << (bit % 8)
		if !errors.Is(err, want) || !sameItems(items, smallItems[:len(items)]) {
			t.Fatalf("bit %d: %v, %v", bit, items, err)
		}
	}
}

func TestBadFiles(t *testing.T) {
	sound := recordBlock(1, 0, 1, "kv")
	swapped := forge(1, headerBlock, sound, recordBlock(1, 0, 1, "KV"), endBlock(2))
	first, size := 2*frameLen+headerLen, frameLen+len(sound.payload)
	swapped = slices.Concat(swapped[:first], swapped[first+size:first+2*size], swapped[first:first+size], swapped[first+2*size:])

	for name, c := range map[string]struct {
		file []byte
		want error
	}{
		"sound":           {forge(1, headerBlock, sound, endBlock(1)), nil},
		"zeroes":          {make([]byte, 4096), ErrForeign},
		"short text":      {[]byte("hi\n"), ErrForeign},
		"newer":           {forge(Version + 1), ErrNewer},
		"version 0":       {forge(0, headerBlock, endBlock(0)), ErrDamaged},
		"no header":       {forge(1, sound, endBlock(1)), ErrDamaged},
		"two headers":     {forge(1, headerBlock, headerBlock, endBlock(0)), ErrDamaged},
		"wrong count":     {forge(1, headerBlock, sound, endBlock(2)), ErrDamaged},
		"swapped blocks":  {swapped, ErrDamaged},
		"trailing byte":   {append(forge(1, headerBlock, endBlock(0)), 0), ErrDamaged},
		"empty block":     {forge(1, headerBlock, block{kindData, nil}, endBlock(0)), ErrDamaged},
		"oversized block": {forge(1, headerBlock, block{kindData, make([]byte, maxPayload+1)}), ErrDamaged},
		"empty key":       {forge(1, headerBlock, recordBlock(0, 0, 0, ""), endBlock(1)), ErrDamaged},
		"long key":        {forge(1, headerBlock, recordBlock(251, 0, 0, ""), endBlock(1)), ErrDamaged},
		"unknown mark":    {forge(1, headerBlock, recordBlock(1, 0x40, 0, "k"), endBlock(1)), ErrDamaged},
		"huge value":      {forge(1, headerBlock, recordBlock(1, 0, MaxValueLen+1, "k")), ErrDamaged},
		"cut record":      {forge(1, headerBlock, recordBlock(1, 0, 9, "kv"), endBlock(1)), ErrDamaged},
	} {
		if _, _, err := decode(c.file); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestClaimedLengthAllocatesNothing(t *testing.T) {
	file := forge(1, headerBlock, recordBlock(1, 0, MaxValueLen, "kv"))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := decode(file)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ErrTruncated) || allocated > 1<<20 {
		t.Fatalf("allocated %d bytes: %v", allocated, err)
	}
}

func TestRefusedRecordSpoilsTheSnapshot(t *testing.T) {
	key := []byte("k")
	for name, c := range map[string]struct {
		record Record
		value  [][]byte
	}{
		"no key":   {},
		"long key": {record: Record{Key: make([]byte, MaxKeyLen+1)}},
		"heat":     {record: Record{Key: key, Heat: MaxHeat + 1}},
		"state":    {record: Record{Key: key, State: Fetched << 1}},
		"value":    {Record{Key: key}, slices.Repeat([][]byte{make([]byte, 1<<20)}, 1025)},
	} {
		w, err := NewWriter(io.Discard, Header{})
		if err != nil || w.Write(&c.record, c.value...) == nil || w.Close() == nil {
			t.Errorf("%s: accepted (%v)", name, err)
		}
	}
}

func TestNoAllocationPerRecord(t *testing.T) {
	const records = 5000
	var file bytes.Buffer
	file.Grow(4 << 20)
	w, _ := NewWriter(&file, Header{})
	value := make([]byte, 256)
	if n := testing.AllocsPerRun(records, func() { _ = w.Write(&Record{Key: []byte("key")}, value[:9], value[9:]) }); n > 0 {
		t.Errorf("Write allocates %v times", n)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	r, _ := NewReader(&file)
	if n := testing.AllocsPerRun(records, func() { _, _ = r.Next(); _, _ = r.Value() }); n > 0 {
		t.Errorf("reading allocates %v times", n)
	}
	if err := r.Verify(); err != nil || r.Count() != records+1 {
		t.Fatal(r.Count(), err)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(encode(goldenHeader, smallItems), uint8(0))
	f.Add(recordBlock(1, 0x3f, 2, "kvv").payload, uint8(1))
	f.Fuzz(func(t *testing.T, data []byte, count uint8) {
		// Mutation rarely gets past a checksum, so the data also goes inside sound blocks.
		half := len(data) / 2
		wrapped := forge(1, headerBlock, block{kindData, data[:half]}, block{kindData, data[half:]}, endBlock(uint64(count)))
		for _, file := range [][]byte{data, wrapped} {
			header, items, err := decode(file)
			if err != nil {
				if !slices.ContainsFunc([]error{ErrForeign, ErrNewer, ErrTruncated, ErrDamaged}, func(kind error) bool { return errors.Is(err, kind) }) {
					t.Fatalf("error of no known kind: %v", err)
				}
				continue
			}
			if _, again, err := decode(encode(header, items)); err != nil || !sameItems(again, items) {
				t.Fatalf("accepted records do not survive a rewrite: %v", err)
			}
		}
	})
}

var benchmarkItem = item{Record{Key: make([]byte, 20)}, string(make([]byte, 256))}

func BenchmarkWrite(b *testing.B) {
	w, _ := NewWriter(io.Discard, Header{})
	value := []byte(benchmarkItem.value)
	for b.Loop() {
		if err := w.Write(&benchmarkItem.Record, value); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	const records = 200_000
	file := encode(Header{}, slices.Repeat([]item{benchmarkItem}, records))
	var r *Reader
	for b.Loop() {
		if r == nil || r.Count() == records {
			r, _ = NewReader(bytes.NewReader(file))
		}
		_, _ = r.Next()
		if _, err := r.Value(); err != nil {
			b.Fatal(err)
		}
	}
}
