//go:build !linux

package flash

// Other systems keep the file in their page cache as they see fit.

func (*file) bypassCache(bool) bool { return false }

func (*file) uncache(int64, int64, bool) {}
