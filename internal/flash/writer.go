package flash

import (
	"hash/crc32"
	"time"
)

// A Writer appends entries to a region of its own. The caller adds some, calls Flush, accounts for
// those that it keeps, and calls Settle. It is not safe for concurrent use.
type Writer struct {
	device *Device
	buffer []byte
	at     Location // of the buffer's first byte
	region int      // the first that it has open, or -1 for none
	run    int      // how many it has open
	full   []fullRegion
	failed bool // since the last Flush

	prefix   prefix
	checksum uint32
}

type fullRegion struct {
	number int
	end    Location
}

// NewWriter returns a writer that gathers its writes in buffer, which must be aligned.
func (d *Device) NewWriter(buffer []byte) *Writer {
	return &Writer{device: d, buffer: buffer[:0], region: -1}
}

func (w *Writer) end() Location { return w.at + Location(len(w.buffer)) }

// Begin starts an entry, and gives it its place. It fails if that would leave fewer than keep
// regions free. Exactly the value's bytes must follow, and then End.
func (w *Writer) Begin(e *Entry, keep int) bool {
	d := w.device
	if w.failed {
		return false
	}
	hasRoom := w.region >= 0 && w.run == 1 && int64(w.end())+int64(e.Size()) <= int64(w.region+1)*d.regionSize
	if !hasRoom && !w.openRun(d.regionsFor(e.Size()), keep) {
		return false
	}
	e.At = w.end()
	e.Generation = d.Generation(e.At)
	var head []byte
	head, w.checksum = w.prefix.of(e)
	w.append(head)
	return true
}

// openRun stays in the present region if it finds no other, since a shorter entry may still fit there.
func (w *Writer) openRun(length, keep int) bool {
	first, ok := w.device.openRun(length, keep)
	if !ok || !w.device.allocate(first, length) {
		return false
	}
	w.leaveRegion()
	w.region, w.run, w.at = first, length, w.device.start(first)
	return !w.failed
}

// Write adds to the entry's value.
func (w *Writer) Write(b []byte) {
	w.checksum = crc32.Update(w.checksum, castagnoli, b)
	w.append(b)
}

// End completes the entry.
func (w *Writer) End() { w.append(le.AppendUint32(w.prefix[:0], w.checksum)) }

func (w *Writer) append(b []byte) {
	for len(b) > 0 {
		n := min(len(b), cap(w.buffer)-len(w.buffer))
		w.buffer = append(w.buffer, b[:n]...)
		b = b[n:]
		if len(w.buffer) == cap(w.buffer) {
			w.writeOut()
		}
	}
}

func (w *Writer) writeOut() {
	d, padded := w.device, w.buffer[:alignUp(len(w.buffer))]
	clear(padded[len(w.buffer):])
	if len(padded) > 0 && !w.failed {
		f, offset := d.offset(w.at)
		start := time.Now()
		err := f.disk.WriteAt(padded, offset)
		d.Counts.WriteTimes.addSince(start)
		if err == nil {
			d.spend(len(padded))
			w.at += Location(len(padded))
		} else {
			w.failed = true
			d.noteFailedWrite(int(int64(w.at)/d.regionSize), err)
		}
	}
	w.buffer = w.buffer[:0]
}

func (w *Writer) leaveRegion() {
	if w.region < 0 {
		return
	}
	w.writeOut()
	for n := w.region; n < w.region+w.run; n++ {
		w.full = append(w.full, fullRegion{n, w.at})
	}
	w.region = -1
}

// Flush reports whether all entries since the last call are in their files.
func (w *Writer) Flush() (written bool) {
	w.writeOut()
	written = !w.failed
	if w.failed || w.run > 1 {
		w.leaveRegion()
	}
	w.failed = false
	return written
}

// Settle lets the regions that have been filled be reclaimed.
func (w *Writer) Settle() {
	for _, r := range w.full {
		w.device.seal(r.number, r.end)
	}
	w.full = w.full[:0]
}

// Close seals the open region too. The next entry opens another.
func (w *Writer) Close() {
	w.leaveRegion()
	w.Settle()
}
