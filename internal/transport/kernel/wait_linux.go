package kernel

import (
	"syscall"
	_ "unsafe" // for go:linkname
)

// A Wait is what becomes of a goroutine's processor while its system call blocks.
type Wait uint8

const (
	// Keep holds on to the processor. The call is raw, so Go's scheduler takes the goroutine
	// for running, and interrupts it every 10 to 20 ms.
	Keep Wait = iota
	// Offer is an ordinary call. The runtime's monitor thread takes the processor away if the
	// call lasts, and polls for that 60 times in its first 10 ms.
	Offer
	// Release gives the processor up at once, so that the monitor has nothing to poll for.
	Release
)

// The runtime has no public way to announce a call that will block. It keeps these two for
// programs that link to them; see go.dev/issue/67401.

//go:linkname enterBlockingCall runtime.entersyscallblock
func enterBlockingCall()

//go:linkname leaveCall runtime.exitsyscall
func leaveCall()

// call takes addresses only of objects on the heap, which the caller keeps alive.
func (w Wait) call(number, a1, a2, a3, a4, a5, a6 uintptr) (result uintptr, errno syscall.Errno) {
	switch w {
	case Keep:
		result, _, errno = syscall.RawSyscall6(number, a1, a2, a3, a4, a5, a6)
	case Offer:
		result, _, errno = syscall.Syscall6(number, a1, a2, a3, a4, a5, a6)
	case Release:
		result, errno = blockingCall(number, a1, a2, a3, a4, a5, a6)
	}
	return result, errno
}

// blockingCall has no processor between its first and last step, so its stack must not grow
// and the race detector must stay out.
//
//go:nosplit
//go:norace
func blockingCall(number, a1, a2, a3, a4, a5, a6 uintptr) (uintptr, syscall.Errno) {
	enterBlockingCall()
	result, _, errno := syscall.RawSyscall6(number, a1, a2, a3, a4, a5, a6)
	leaveCall()
	return result, errno
}
