package stats

// The values of restart_load_outcome.
const (
	LoadRunning  = "loading"
	LoadDone     = "loaded"
	LoadNoFile   = "no_file"
	LoadTooOld   = "too_old"
	LoadRejected = "rejected"
)

// Flag is a line of a report that gives 1 or 0.
func Flag(name string, set bool) Stat {
	if set {
		return Number(name, 1)
	}
	return Number(name, 0)
}
