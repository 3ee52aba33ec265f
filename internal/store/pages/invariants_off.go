//go:build !invariants && !race

package pages

const (
	poisonFreedPages = false
	chunkPages       = 32 * hugePage
)
