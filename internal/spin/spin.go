// Package spin has a lock of four bytes, for locks that live in memory off the Go heap and are
// held for well under a microsecond.
package spin

import (
	"runtime"
	"sync/atomic"
	"time"
)

// A Lock is unlocked when zero. It is not fair.
type Lock struct{ word uint32 }

// TryLock takes the lock if it is free.
func (l *Lock) TryLock() bool { return atomic.CompareAndSwapUint32(&l.word, 0, 1) }

// Lock waits for the lock.
func (l *Lock) Lock() {
	if !l.TryLock() {
		l.wait()
	}
}

func (l *Lock) wait() {
	for b := Backoff(0); atomic.LoadUint32(&l.word) != 0 || !l.TryLock(); {
		b.Pause()
	}
}

// A Backoff paces a wait for another thread. The zero value is the start of a wait.
type Backoff int

// Pause returns at once at first. Later it sleeps, since the other thread may have lost its
// processor and need this one.
func (b *Backoff) Pause() {
	const spins, yields = 8000, 4
	switch *b++; {
	case *b < spins:
	case *b < spins+yields:
		runtime.Gosched()
	default:
		time.Sleep(20 * time.Microsecond)
	}
}
