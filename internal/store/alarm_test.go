package store

import "testing"

func TestOnlyMuchWritingAFlushOrANewLimitWakesMaintenance(t *testing.T) {
	f := newFixture(t, Options{Limit: 8 * mib})
	value := make([]byte, 1000)
	for _, step := range []struct {
		name  string
		do    func()
		rings bool
	}{
		{"a few requests", func() { f.set("k", value, 0); f.get("k") }, false},
		{"a MiB of values", func() {
			for i := range 1000 {
				f.set(name(i), value, 0)
			}
		}, true},
		{"nothing", func() {}, false},
		{"a flush", func() { f.Flush(Past) }, true},
		{"a new limit", func() { _ = f.store.SetLimit(16 * mib) }, true},
	} {
		step.do()
		wakes := len(f.store.maintenance.rings) > 0
		if hadRung := f.store.maintenance.Reset(); wakes != step.rings || hadRung != step.rings {
			t.Errorf("%s: it wakes: %v, and has rung: %v", step.name, wakes, hadRung)
		}
	}
}
