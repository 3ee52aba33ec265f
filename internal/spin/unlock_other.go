//go:build !amd64 || race

package spin

import "sync/atomic"

// Unlock frees the lock.
func (l *Lock) Unlock() { atomic.StoreUint32(&l.word, 0) }
