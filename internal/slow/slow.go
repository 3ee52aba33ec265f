// Package slow marks the tests that take seconds of CPU.
package slow

import "testing"

// Test leaves a test out of `go test -short`. CI and `make test` run it.
func Test(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it runs without -short")
	}
}
