package store

import (
	"bytes"
	"testing"

	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/saved"
)

type importer struct {
	*saved.Importer
	t testing.TB
}

func (f *fixture) newImporter() importer { return importer{f.store.NewImporter(), f.t} }

func (im importer) importValue(name string, value []byte, r snapshot.Record) {
	r.Key = []byte(name)
	if err := im.Import(&r, bytes.NewReader(value), len(value)); err != nil {
		im.t.Fatal(err)
	}
}

func TestAnImportThatDoesNotFitKeepsTheHottestAndThenTheNewest(t *testing.T) {
	// About 3,500 items fit. Each run of the file says how many of its last must stay.
	type run struct {
		heat         uint8
		count, stays int
	}
	for title, runs := range map[string][]run{
		"unread":               {{0, 20_000, 3000}},
		"read alike":           {{1, 20_000, 3000}},
		"hot and unread":       {{3, 500, 500}, {2, 500, 500}, {0, 20_000, 2000}},
		"hot and lukewarm":     {{3, 1000, 1000}, {1, 30_000, 2000}},
		"too many hot":         {{3, 10_000, 2700}, {1, 5000, 0}, {0, 5000, 200}},
		"all heats, that fit":  {{3, 700, 700}, {2, 700, 700}, {1, 700, 700}, {0, 700, 700}},
		"in no order, all fit": {{0, 700, 700}, {2, 700, 700}, {1, 700, 700}, {3, 700, 700}},
	} {
		t.Run(title, func(t *testing.T) {
			for _, noEvict := range []bool{false, true} {
				f := newFixture(t, Options{Limit: 4 * mib, NoEvict: noEvict})
				im := f.newImporter()
				value, total := make([]byte, 1000), 0
				for _, r := range runs {
					for range r.count {
						im.importValue(name(total), value, snapshot.Record{Heat: r.heat})
						total++
					}
				}
				kept := im.Finish(snapshot.Header{})
				if f.verify(); f.total(counts.Evicted) != 0 || f.present(0, total) != int(kept) {
					t.Fatalf("%d evictions; %d items are said to be kept, and %d are", f.total(counts.Evicted), kept, f.present(0, total))
				}
				end := 0
				for _, r := range runs {
					if end += r.count; f.present(end-r.stays, r.stays) != r.stays {
						t.Errorf("heat %d: %d of the newest %d are left", r.heat, f.present(end-r.stays, r.stays), r.stays)
					}
				}
			}
		})
	}
}

func TestAValueIsImportedWholeOrNotAtAll(t *testing.T) {
	f := newFixture(t, Options{Limit: 4 * mib})
	im := f.newImporter()
	piece := bytes.Repeat([]byte("0123456"), 70_000)
	im.importValue("a", bytes.Repeat(piece, 4), snapshot.Record{CAS: 77, Heat: 3})
	im.importValue("b", bytes.Repeat(piece, 2), snapshot.Record{CAS: 78, Heat: 3})
	if !bytes.Equal(f.get("a"), bytes.Repeat(piece, 4)) {
		t.Fatal("values that fit were not imported")
	}
	im.importValue("c", bytes.Repeat(piece, 4), snapshot.Record{CAS: 79, Heat: 2})
	if im.Import(&snapshot.Record{Key: []byte("cut"), Heat: 2}, bytes.NewReader(piece[:50_000]), 60_000) == nil {
		t.Fatal("a value that ends early gave no error")
	}
	if f.get("c") != nil || f.get("cut") != nil || im.Finish(snapshot.Header{}) != 2 {
		t.Fatal("a part of a value that does not fit was left, or hotter ones were evicted")
	}
	f.verify()
}
