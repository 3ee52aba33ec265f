package transport

// A stash is input that a connection keeps between its turns, in one piece.
type stash struct {
	buf   []byte
	start int
}

func (s *stash) bytes() []byte { return s.buf[s.start:] }
func (s *stash) len() int      { return len(s.buf) - s.start }
func (s *stash) large() bool   { return cap(s.buf) > smallBuffer }
func (s *stash) tail() []byte  { return s.buf[len(s.buf):cap(s.buf)] }
func (s *stash) grow(n int)    { s.buf = s.buf[:len(s.buf)+n] }

// reserve makes room for total bytes, counting those it has.
func (s *stash) reserve(b *budget, total int, overdraw bool) bool {
	switch {
	case s.start+total <= cap(s.buf):
		return true
	case total <= cap(s.buf):
		n := copy(s.buf, s.bytes())
		s.buf, s.start = s.buf[:n], 0
		return true
	}
	return s.moveTo(b, b.get(total, overdraw))
}

func (s *stash) moveTo(b *budget, buf []byte) bool {
	if buf == nil {
		return false
	}
	buf = append(buf, s.bytes()...)
	s.free(b)
	s.buf = buf
	return true
}

// keep makes data, which must lie outside the stash, its content. It fails only if the
// system has no memory left.
func (s *stash) keep(b *budget, data []byte) bool {
	s.buf, s.start = s.buf[:0], 0
	if len(data) == 0 {
		s.free(b)
		return true
	}
	if !s.reserve(b, len(data), true) {
		return false
	}
	s.buf = append(s.buf, data...)
	return true
}

func (s *stash) consume(b *budget, n int) {
	s.start += n
	if s.len() == 0 {
		s.free(b)
	}
}

func (s *stash) free(b *budget) {
	if s.buf != nil {
		b.put(s.buf)
	}
	*s = stash{}
}
