package flash

import "hash/crc32"

// A Scanner reads a region from start to end, so that its live entries can be written elsewhere.
// The caller must Close it.
type Scanner struct {
	device      *Device
	region      int
	buffer      []byte
	unread      []byte   // of buffer
	readTo, end Location // in the file
	err         error

	entry  Entry
	key    [maxKey]byte
	left   int // of the entry
	prefix prefix
}

// ScanSparsest claims the region with the fewest live bytes, if those are at most a share of it,
// and otherwise returns nil. The buffer must be aligned.
func (d *Device) ScanSparsest(share float64, buffer []byte) *Scanner {
	n, ok := d.claimSparsest(share)
	if !ok {
		return nil
	}
	return &Scanner{device: d, region: n, buffer: buffer, readTo: d.start(n), end: Location(int64(n)*d.regionSize + d.regions[n].end)}
}

func (s *Scanner) position() Location { return s.readTo - Location(len(s.unread)) }

// pass shows see the next n bytes, and reports whether they could be read.
func (s *Scanner) pass(n int, see func([]byte)) bool {
	for n > 0 && s.err == nil {
		if len(s.unread) == 0 {
			s.refill()
		}
		step := min(n, len(s.unread))
		see(s.unread[:step])
		n, s.unread = n-step, s.unread[step:]
	}
	return s.err == nil
}

func (s *Scanner) refill() {
	if s.readTo == s.end {
		s.err = errDamaged // an entry claims to go on
		return
	}
	f, offset := s.device.offset(s.readTo)
	room := s.buffer[:min(len(s.buffer), int(s.end-s.readTo))]
	s.err = f.disk.ReadAt([][]byte{room}, offset)
	if s.err == nil {
		s.unread, s.readTo = room, s.readTo+Location(len(room))
		s.device.Counts.BytesRead.Add(int64(len(room)))
	}
}

func (s *Scanner) fill(b []byte) bool {
	return s.pass(len(b), func(part []byte) { b = b[copy(b, part):] })
}

func (s *Scanner) skip(n int) bool { return s.pass(n, func([]byte) {}) }

// Next gives the next entry, which is good until it is called again. It is nil at the end, once
// nothing is live, and where the region cannot be followed.
func (s *Scanner) Next() *Entry {
	var head [headLen]byte
	for s.skip(s.left) && s.position() < s.end && s.HasLive() {
		at := s.position()
		s.fill(head[:1])
		if head[0] == 0 {
			s.left = alignUp(int(at)+1) - int(at) - 1
			continue
		}
		if head[0] > maxKey {
			s.err = errDamaged
		} else if s.fill(head[1:]) && s.fill(s.key[:head[0]]) {
			s.entry = Entry{At: at, Generation: s.device.Generation(at), Key: s.key[:head[0]], Length: int(le.Uint32(head[1:]))}
			s.left = s.entry.Length + checksumLen
			return &s.entry
		}
	}
	return nil
}

// CopyTo writes the entry's value and ends w's entry. It reports whether the value is sound.
func (s *Scanner) CopyTo(w *Writer) bool {
	_, sum := s.prefix.of(&s.entry)
	var stored [checksumLen]byte
	copied := 0
	ok := s.pass(s.entry.Length, func(b []byte) {
		sum, copied = crc32.Update(sum, castagnoli, b), copied+len(b)
		w.Write(b)
	}) && s.fill(stored[:])
	for ; copied < s.entry.Length; copied += len(s.buffer) { // so that w's region can still be followed
		w.Write(s.buffer[:min(len(s.buffer), s.entry.Length-copied)])
	}
	w.End()
	s.left = 0
	if ok && le.Uint32(stored[:]) != sum {
		s.device.noteFailedRead(s.device.regions[s.region].file, errDamaged)
		return false
	}
	return ok
}

// HasLive reports whether anything in the region is still live.
func (s *Scanner) HasLive() bool { return s.device.regions[s.region].live.Load() > 0 }

// Contains reports whether a location is in the region.
func (s *Scanner) Contains(at Location) bool {
	return s.device.regionOf(at) == &s.device.regions[s.region]
}

// Close gives the region back, which is free if nothing in it is live.
func (s *Scanner) Close() {
	if s.err != nil {
		s.device.noteFailedRead(s.device.regions[s.region].file, s.err)
	}
	s.device.seal(s.region, s.end)
}
