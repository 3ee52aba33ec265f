//go:build !linux

package identity

// run does nothing, since root has no less access than any user here.
func (*user) run(func()) {}
