package ctl

import "testing"

func TestEveryTimeFlagTakesDaysAndBareSeconds(t *testing.T) {
	s := startServer(t)
	run(t, "-s", s, "--timeout", "1d", "--wait", "90", "set", "k", "v", "--ttl", "1d").expect(t, 0, "", "")
	run(t, "-s", s, "top", "--interval", "0d").expect(t, exitUsage, "", "--interval must be at least")
	run(t, "-s", s, "stats", "--timeout", "soon").expect(t, exitUsage, "", "must be a time such as")
}
