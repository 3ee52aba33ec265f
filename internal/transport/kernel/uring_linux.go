package kernel

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

// A Ring is an io_uring with one group of receive buffers. Only the thread that made it may
// use it. The kernel does the ring's work inside Enter alone, so between calls nothing changes.
type Ring struct {
	fd       int
	mappings [][]byte

	submissions    []submission
	sqHead, sqTail *atomic.Uint32
	queued         uint32 // the tail that Enter will publish
	completions    []Completion
	cqHead, cqTail *atomic.Uint32
	seen           uint32 // the head that Enter will publish
	provided       []providedBuffer
	providedTail   uint16
	buffers        []byte
	bufferBytes    int

	// These are on the heap, where their addresses do not change.
	timeout       unix.Timespec
	waitArguments waitArguments
}

// NewRing takes counts that are powers of two. It fails on a kernel before 6.1, and where
// io_uring is switched off or filtered.
func NewRing(entries, buffers, bufferBytes int) (*Ring, error) {
	if cpu.IsBigEndian {
		return nil, errors.New("io_uring is used on little-endian processors only")
	}
	params := setupParams{
		cqEntries: uint32(4 * entries),
		flags:     setupCQSize | setupSubmitAll | setupSingleIssuer | setupDeferTaskrun,
	}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, uintptr(entries), uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, fmt.Errorf("io_uring_setup: %w", errno)
	}
	r := &Ring{fd: int(fd), bufferBytes: bufferBytes}
	err := r.mapQueues(&params)
	if err == nil {
		err = r.provideBuffers(buffers)
	}
	if err == nil {
		if errno = r.enter(0, 0, Keep); errno != 0 {
			err = fmt.Errorf("io_uring_enter: %w", errno)
		}
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Ring) mmap(fd int, offset int64, size int) ([]byte, error) {
	flags := unix.MAP_SHARED | unix.MAP_POPULATE
	if fd < 0 {
		flags = unix.MAP_PRIVATE | unix.MAP_ANON
	}
	b, err := unix.Mmap(fd, offset, size, unix.PROT_READ|unix.PROT_WRITE, flags)
	if err != nil {
		return nil, fmt.Errorf("mapping an io_uring: %w", err)
	}
	r.mappings = append(r.mappings, b)
	return b, nil
}

func at[T any](b []byte, offset uint32) *T { return (*T)(unsafe.Pointer(&b[offset])) }

func addressOf[T any](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

func (r *Ring) mapQueues(p *setupParams) error {
	rings, err := r.mmap(r.fd, offsetRings, int(max(p.sq.array+4*p.sqEntries, p.cq.entries+16*p.cqEntries)))
	if err != nil {
		return err
	}
	submissions, err := r.mmap(r.fd, offsetSubmissions, int(64*p.sqEntries))
	if err != nil {
		return err
	}
	r.submissions = unsafe.Slice(at[submission](submissions, 0), p.sqEntries)
	r.completions = unsafe.Slice(at[Completion](rings, p.cq.entries), p.cqEntries)
	r.sqHead, r.sqTail = at[atomic.Uint32](rings, p.sq.head), at[atomic.Uint32](rings, p.sq.tail)
	r.cqHead, r.cqTail = at[atomic.Uint32](rings, p.cq.head), at[atomic.Uint32](rings, p.cq.tail)
	for i := range p.sqEntries {
		*at[uint32](rings, p.sq.array+4*i) = i
	}
	return nil
}

func (r *Ring) provideBuffers(count int) error {
	provided, err := r.mmap(-1, 0, 16*count)
	if err != nil {
		return err
	}
	r.buffers, err = r.mmap(-1, 0, count*r.bufferBytes)
	if err != nil {
		return err
	}
	r.provided = unsafe.Slice(at[providedBuffer](provided, 0), count)
	for number := range count {
		r.Recycle(uint16(number))
	}
	registration := bufferRegistration{address: addressOf(&provided[0]), entries: uint32(count)}
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerBufferRing, uintptr(unsafe.Pointer(&registration)), 1, 0, 0)
	if errno != 0 {
		return fmt.Errorf("io_uring_register: %w", errno)
	}
	return nil
}

// Close frees the ring. No receive or send may be under way.
func (r *Ring) Close() {
	_ = unix.Close(r.fd)
	for _, b := range r.mappings {
		_ = unix.Munmap(b)
	}
}

// Enter submits what was queued and waits for a completion, for ever if timeout is negative.
// It may return early.
func (r *Ring) Enter(timeout time.Duration, wait Wait) {
	var completions uintptr
	if timeout != 0 {
		completions = 1
	}
	switch errno := r.enter(completions, timeout, wait); errno {
	case 0, unix.EINTR, unix.ETIME, unix.EBUSY, unix.EAGAIN, unix.ENOMEM:
		// Whatever was not submitted stays queued for the next call.
	default:
		panic("io_uring_enter: " + errno.Error())
	}
}

func (r *Ring) enter(completions uintptr, timeout time.Duration, wait Wait) unix.Errno {
	r.sqTail.Store(r.queued)
	r.cqHead.Store(r.seen)
	args := &r.waitArguments
	args.timeout = 0
	if timeout > 0 {
		r.timeout = unix.NsecToTimespec(int64(timeout))
		args.timeout = addressOf(&r.timeout)
	}
	const flags = enterGetEvents | enterExtArg
	submit := uintptr(r.queued - r.sqHead.Load())
	_, errno := wait.call(unix.SYS_IO_URING_ENTER, uintptr(r.fd), submit, completions, flags, uintptr(addressOf(args)), unsafe.Sizeof(*args))
	return errno
}

func (r *Ring) queue(s submission) {
	for int(r.queued-r.sqHead.Load()) == len(r.submissions) {
		r.Enter(0, Keep)
	}
	r.submissions[int(r.queued)&(len(r.submissions)-1)] = s
	r.queued++
}

// Poll completes each time fd becomes readable.
func (r *Ring) Poll(fd int, token uint64) {
	r.queue(submission{opcode: opPollAdd, fd: int32(fd), length: pollMultishot, opFlags: unix.POLLIN, token: token})
}

// Receive completes each time input was read from fd into one of the ring's buffers.
func (r *Ring) Receive(fd int, token uint64) {
	r.queue(submission{opcode: opReceive, flags: submissionSelectsBuffer, priority: receiveMultishot, fd: int32(fd), token: token})
}

// Send sends what fd takes at once. b must be on the heap, and stay alive until the completion.
func (r *Ring) Send(fd int, b []byte, token uint64) {
	r.queue(submission{
		opcode: opSend, fd: int32(fd), address: addressOf(&b[0]), length: uint32(len(b)),
		opFlags: unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL, token: token,
	})
}

// Cancel ends the request with the target token, which then has its last completion.
func (r *Ring) Cancel(target, token uint64) {
	r.queue(submission{opcode: opAsyncCancel, fd: -1, address: target, token: token})
}

// Next takes a completion, if there is one.
func (r *Ring) Next() (Completion, bool) {
	if r.seen == r.cqTail.Load() {
		return Completion{}, false
	}
	r.seen++
	return r.completions[int(r.seen-1)&(len(r.completions)-1)], true
}

// More reports whether the request goes on.
func (c Completion) More() bool { return c.flags&completionMore != 0 }

// Outcome is a count of bytes, or an error.
func (c Completion) Outcome() (int, unix.Errno) {
	if c.result < 0 {
		return 0, unix.Errno(-c.result)
	}
	return int(c.result), 0
}

// Received is the buffer that a completion filled. It is the caller's until Recycle.
func (r *Ring) Received(c Completion) (number uint16, data []byte, ok bool) {
	number = uint16(c.flags >> completionBufferAt)
	return number, r.buffers[int(number)*r.bufferBytes:][:max(0, c.result)], c.flags&completionHasBuffer != 0
}

// Recycle gives a buffer back to the kernel.
func (r *Ring) Recycle(number uint16) {
	r.provided[int(r.providedTail)&(len(r.provided)-1)] = providedBuffer{
		addressOf(&r.buffers[int(number)*r.bufferBytes]), uint32(r.bufferBytes), uint32(number),
	}
	r.providedTail++
	first := &r.provided[0].idAndTail
	*first = *first&0xffff | uint32(r.providedTail)<<16
}
