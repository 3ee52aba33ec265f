//go:build !amd64 && !arm64

package offheap

// Prefetch is only a hint, and this architecture goes without it.
func Prefetch([]*byte) {}

// PrefetchRuns is only a hint, and this architecture goes without it.
func PrefetchRuns([]*byte) {}

// Claim is only a hint, and this architecture goes without it.
func Claim([]*byte) {}

// PrefetchBytes does nothing on this architecture.
func PrefetchBytes([]byte) {}

// ClaimBytes does nothing on this architecture.
func ClaimBytes([]byte) {}
