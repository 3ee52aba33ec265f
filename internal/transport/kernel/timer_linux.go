package kernel

import (
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Timer lets a goroutine sleep without waking Go's monitor thread, as time.Sleep and any
// ordinary system call would. Only Close is safe for concurrent use.
type Timer struct{ file *os.File }

// NewTimer returns a timer that the caller must Close.
func NewTimer() (*Timer, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	return &Timer{os.NewFile(uintptr(fd), "timer")}, nil
}

// Close frees the timer.
func (t *Timer) Close() { _ = t.file.Close() }

// Sleep parks the goroutine in Go's network poller for d. It fails once the timer is closed.
func (t *Timer) Sleep(d time.Duration) error {
	raw, err := t.file.SyscallConn()
	if err != nil {
		return err
	}
	setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}
	isSet := false
	var errno unix.Errno
	err = raw.Read(func(fd uintptr) (done bool) {
		if !isSet {
			_, _, errno = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
			isSet = true
			return errno != 0
		}
		var expirations uint64
		_, _, errno = unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&expirations)), unsafe.Sizeof(expirations))
		return errno != unix.EAGAIN
	})
	if err == nil && errno != 0 {
		return errno
	}
	return err
}
