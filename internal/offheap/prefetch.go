//go:build amd64 || arm64

package offheap

// Prefetch starts loading the cache line of each address. It cannot fault.
//
// A prefetch holds up the instructions after it until its address is translated, and only
// those that stand close together are translated side by side. Hence a list.
//
//go:noescape
func Prefetch(addresses []*byte)

// PrefetchRuns is Prefetch for the line at each address and the next two.
//
//go:noescape
func PrefetchRuns(addresses []*byte)

// Claim is Prefetch for lines that are about to be written.
//
//go:noescape
func Claim(addresses []*byte)

// PrefetchBytes is Prefetch for all lines of b.
//
//go:noescape
func PrefetchBytes(b []byte)

// ClaimBytes is Claim for all lines of b.
//
//go:noescape
func ClaimBytes(b []byte)
