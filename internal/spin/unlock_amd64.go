//go:build !race

package spin

// Unlock is a plain store, which on amd64 follows all earlier loads and stores. An atomic store
// would also wait for those stores to reach the cache, which for a fresh record is a miss.
func (l *Lock) Unlock() { l.word = 0 }
