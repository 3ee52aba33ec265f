//go:build invariants || race

package pages

const (
	poisonFreedPages = true
	chunkPages       = hugePage // so that tests cross many borders between chunks
)
