package flash

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

func noise(length int) []byte {
	b := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

// image is 4 MiB of zeroes with these bytes at their offsets.
func image(marks map[int]string) []byte {
	b := make([]byte, 4*mib)
	for offset, mark := range marks {
		copy(b[offset:], mark)
	}
	return b
}

// memcachedItem is as memcached 1.6 writes key:0 with a CAS token, flags and 1,000 bytes.
func memcachedItem() string {
	head := make([]byte, 56)
	binary.NativeEndian.PutUint32(head[32:], 1002)
	head[40] = 0x8c
	head[41] = 5
	return string(head) + "key:0\x00\x07\x00\x00\x00" + strings.Repeat("v", 1000) + "\r\n"
}

func TestOnlyWhatHoldsNobodysDataIsOverwritten(t *testing.T) {
	const ext4 = "\x53\xef"
	for name, c := range map[string]struct {
		bytes        []byte
		file, device bool
	}{
		"empty":                      {nil, true, true},
		"zeroes":                     {image(nil), true, true},
		"discarded to ones":          {bytes.Repeat([]byte{0xff}, 4*mib), true, true},
		"ours":                       {image(map[int]string{0: magic + "sixteen of token", Alignment: "\x03entry"}), true, true},
		"memcached's":                {image(map[int]string{0: memcachedItem()}), true, false},
		"an older memcached's":       {image(map[int]string{2 * mib: memcachedItem(), 4*mib - 1: "x"}), true, false},
		"filler":                     {noise(2 * mib), true, false},
		"data in the middle":         {image(map[int]string{2 * mib: "precious"}), false, true},
		"noise beyond the size":      {noise(9 * mib), false, false},
		"an archive":                 {noise(2*mib + 17), false, false},
		"passwords":                  {[]byte("ann:secret\n"), false, false},
		"a log of whole MiB":         {bytes.Repeat([]byte("a line\r\n"), mib/8), false, false},
		"ext4":                       {image(map[int]string{1080: ext4}), false, false},
		"btrfs":                      {image(map[int]string{64<<10 + 64: "_BHRfS_M"}), false, false},
		"RAID, marked at the end":    {image(map[int]string{4*mib - 8192: "\xfc\x4e\x2b\xa9"}), false, false},
		"ours, and then partitioned": {image(map[int]string{0: magic, 510: "\x55\xaa"}), false, false},
		"ours, and then in a RAID":   {image(map[int]string{0: magic, 4096: "\xfc\x4e\x2b\xa9"}), false, false},
	} {
		found := &content{source: bytes.NewReader(c.bytes), length: int64(len(c.bytes))}
		if file, device := found.isSpareFile() || found.isFiller(8*mib), found.isSpareDevice(); file != c.file || device != c.device || found.err != nil {
			t.Errorf("%s: spare as a file %v, and as a device %v (%v)", name, file, device, found.err)
		}
	}
}

func TestAFileWithOtherDataKeepsItsBytesAndItsMode(t *testing.T) {
	file := tempFile(t, mib)
	if err := os.WriteFile(file.Path, []byte("precious"), 0o640); err != nil {
		t.Fatal(err)
	}
	f := openFixture(t, Options{Files: []File{file}})
	f.expectOneLine("holds other data")
	if faults := Check([]File{file}, slog.New(slog.DiscardHandler)); faults[0] == nil {
		t.Error("the check passes")
	}
	kept, _ := os.ReadFile(file.Path)
	if info, err := os.Stat(file.Path); err != nil || f.Device != nil || string(kept) != "precious" || info.Mode() != 0o640 {
		t.Errorf("the file is %v (%v) and holds %q", info.Mode(), err, kept)
	}
}

// onSmallDevice is what Open makes of a device that has fewer bytes than were asked for.
func onSmallDevice(t *testing.T, file File, usable int64) *fixture {
	f := openFixture(t, Options{Files: []File{file}})
	f.files[0].usable = usable
	f.layOut(usableSize, 0)
	return f
}

func TestAStateFromBeforeDevicesWereMeasuredResumesWithinTheDevice(t *testing.T) {
	file := tempFile(t, 32*mib)
	earlier := openFixture(t, Options{Files: []File{file}})
	earlier.Start()
	kept := earlier.add(1000)[0]
	earlier.writer.Close()
	state, err := earlier.Save()
	earlier.Close()
	if err != nil {
		t.Fatal(err)
	}

	f := onSmallDevice(t, file, 2*mib)
	if !f.Resume(state) || !f.Holds(kept.At, kept.Size()) || f.Size() != 2*mib {
		t.Fatalf("the state did not resume, or the size is %d", f.Size())
	}
	f.Account(kept.At, kept.Size())
	f.Start()
	var entries []*Entry
	for added := f.add(50_000); added != nil; added = f.add(50_000) {
		entries = append(entries, added...)
	}
	isBeyond := func(e *Entry) bool { return int(e.At)+e.Size() > 2*mib }
	if len(entries) == 0 || slices.ContainsFunc(entries, isBeyond) || !f.reads(kept) {
		t.Errorf("%d entries were written; one lies beyond the device, or the old one is gone", len(entries))
	}
}

func TestAStateThatDoesNotResumeLeavesTheLayoutOfTheDevice(t *testing.T) {
	f := onSmallDevice(t, tempFile(t, 64*mib), 2*mib)
	if f.Resume([]byte("of other files")) || f.Size() != 2*mib || f.RegionSize() != minRegion {
		t.Errorf("%d bytes in regions of %d", f.Size(), f.RegionSize())
	}
}
