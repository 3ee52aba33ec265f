package transport

// An inputBuffer is the input that a connection keeps between its turns, in one piece. Its memory comes
// from a budget, and an empty one has none.
type inputBuffer struct {
	buf   []byte
	start int
}

func (in *inputBuffer) bytes() []byte { return in.buf[in.start:] }
func (in *inputBuffer) len() int      { return len(in.buf) - in.start }
func (in *inputBuffer) large() bool   { return cap(in.buf) > smallBuffer }
func (in *inputBuffer) tail() []byte  { return in.buf[len(in.buf):cap(in.buf)] }
func (in *inputBuffer) grow(n int)    { in.buf = in.buf[:len(in.buf)+n] }

// reserve makes room for total bytes, counting those it has.
func (in *inputBuffer) reserve(b *budget, total int, overdraw bool) bool {
	switch {
	case in.start+total <= cap(in.buf):
		return true
	case total <= cap(in.buf):
		n := copy(in.buf, in.bytes())
		in.buf, in.start = in.buf[:n], 0
		return true
	}
	return in.moveTo(b, b.get(total, overdraw))
}

// moveTo copies the content to buf, which it takes over. It returns false if buf is nil.
func (in *inputBuffer) moveTo(b *budget, buf []byte) bool {
	if buf == nil {
		return false
	}
	buf = append(buf, in.bytes()...)
	in.free(b)
	in.buf = buf
	return true
}

// keep replaces the content with a copy of data, which must lie outside the buffer. It fails only if the
// system has no memory left.
func (in *inputBuffer) keep(b *budget, data []byte) bool {
	in.buf, in.start = in.buf[:0], 0
	if len(data) == 0 {
		in.free(b)
		return true
	}
	if !in.reserve(b, len(data), true) {
		return false
	}
	in.buf = append(in.buf, data...)
	return true
}

// consume drops the first n bytes, and frees the memory once none are left.
func (in *inputBuffer) consume(b *budget, n int) {
	in.start += n
	if in.len() == 0 {
		in.free(b)
	}
}

func (in *inputBuffer) free(b *budget) {
	if in.buf != nil {
		b.put(in.buf)
	}
	*in = inputBuffer{}
}
