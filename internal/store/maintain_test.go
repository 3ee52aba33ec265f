package store

import "testing"

func TestALoanShrinksTheCacheByHalfAtMostUntilItIsRepaid(t *testing.T) {
	const limit = 16 * mib
	f := newFixture(t, Options{Limit: limit, MaxValue: mib})
	for i := range 20_000 {
		f.set(name(i), make([]byte, 1000), 0)
	}
	s := f.store
	if lent := s.Lend(limit); lent != limit/2 || s.Owed() == 0 {
		t.Fatalf("%d bytes are lent, and %d owed", lent, s.Owed())
	}
	f.tidy()
	if resident := s.table.Pool().Usage().Resident * PageSize; s.Owed() != 0 || resident > limit/2 || s.Stats().Limit != limit {
		t.Errorf("%d bytes are owed and %d resident, and the limit shows as %d", s.Owed(), resident, s.Stats().Limit)
	}
	if lent := s.Lend(0); lent != 0 || s.Limit() != limit {
		t.Errorf("%d bytes stay lent", lent)
	}
	if lent := newFixture(t, Options{Limit: limit, MaxValue: mib, NoEvict: true}).store.Lend(mib); lent != 0 {
		t.Errorf("a cache that may not evict lends %d bytes", lent)
	}
	f.verify()
}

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
		if hadRung := f.store.sources.Maintenance.Reset(); hadRung != step.rings {
			t.Errorf("%s: it has rung: %v", step.name, hadRung)
		}
	}
}
