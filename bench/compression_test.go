package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

func generatedCorpora(t *testing.T, bytes int) []*wire.Corpus {
	corpora, err := generateCorpora(bytes)
	if err != nil {
		t.Fatal(err)
	}
	return corpora
}

// distinctSets runs the sources to their end, and fails if they send a key or a value twice.
func distinctSets(t *testing.T, sources ...load.Source) (sets []wire.Request) {
	for _, source := range sources {
		for batch := source(nil); len(batch) > 0; batch = source(batch) {
			sets = append(sets, batch...)
		}
	}
	seen := map[string]bool{}
	for _, r := range sets {
		key, value := string(r.AppendKey(nil)), string(r.AppendValue(nil))
		if seen[key] || seen[value] {
			t.Fatalf("%s repeats a key or a value", key)
		}
		seen[key] = true
		seen[value] = true
	}
	return sets
}

func TestAMixtureHasEqualBytesOfEachPartThroughout(t *testing.T) {
	corpora := generatedCorpora(t, 4*mib)
	parts := thirds(corpora[0], corpora[1].Head(3*mib))
	sets := distinctSets(t, interleaved(parts))
	bytes := map[*wire.Corpus]float64{}
	for _, r := range sets {
		bytes[r.Corpus] += float64(r.KeyLength() + int(r.Size))
		for _, part := range parts {
			if math.Abs(bytes[part.corpus]-bytes[nil]) > mib/16 {
				t.Fatalf("%v bytes of a corpus beside %v random ones", bytes[part.corpus], bytes[nil])
			}
		}
	}
	if want := parts[0].count + parts[1].count + parts[2].count; len(sets) != want {
		t.Errorf("%d items were stored, want %d", len(sets), want)
	}
}

func TestAFloodStoresEachItemOnce(t *testing.T) {
	corpus := generatedCorpora(t, mib)[0]
	first, second := halves(itemsOf(corpus))
	if sets := distinctSets(t, first.each(true), second.each(true)); len(sets) != corpus.Len() {
		t.Errorf("%d of %d items were stored", len(sets), corpus.Len())
	}
}

func TestAMixtureSkipsCorporaThatOverlap(t *testing.T) {
	corpora := generatedCorpora(t, mib)
	part := corpora[0].Head(1000)
	if twoDisjointCorpora.isMetBy([]*wire.Corpus{corpora[0], part}) {
		t.Error("a corpus is mixed with a part of itself")
	}
	got, _ := disjointPair([]*wire.Corpus{corpora[0], part, corpora[1]})
	if !slices.Equal(got[:], corpora) {
		t.Error("the pair is not the two whole corpora")
	}
}

func TestOnlyTheFirstCorpusKeepsACacheThatItCannotOverfill(t *testing.T) {
	first := generatedCorpora(t, mib)[0]
	var file []byte
	for i := range 60 {
		file = wire.AppendCorpusItem(file, []byte{'A' + byte(i)}, make([]byte, 1_000_000-i))
	}
	large, err := wire.ParseCorpus("large", file)
	if err != nil {
		t.Fatal(err)
	}
	b := &bench{options: options{corpora: []*wire.Corpus{first}}}
	for corpus, want := range map[*wire.Corpus]int{first: 64, large: 16, large.Head(50 * mib): 8, large.Head(mib): 8} {
		if got := b.memoryFor(corpus); got != want {
			t.Errorf("%d bytes get -m %d, want %d", corpus.Bytes(), got, want)
		}
	}
}

func TestADamagedCorpusIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cut.kv")
	if err := os.WriteFile(path, []byte{0, 0}, 0o644); err != nil {
		t.Fatal(err)
	}
	_, err := parseOptions([]string{"--memcached", "m", "--corpus", path})
	if err == nil || !strings.Contains(err.Error(), path+": item 1, at byte 0") {
		t.Errorf("got %v", err)
	}
}

func TestThePredictionWeighsWhatIsServed(t *testing.T) {
	alone := []holding{{total: 1000}, {total: 100}}
	if got := (holding{served: []int64{250, 25}, total: 275}).predicted(alone); got != 550 {
		t.Errorf("got %v items, want twice the 275 that fill half of the cache", got)
	}
}

func TestOnlyAMissIsRefilledAndOnlyOnce(t *testing.T) {
	corpus := generatedCorpora(t, mib)[0]
	w := shape{mix: mix{get: 100}, refills: true, corpus: corpus, sizes: exactly(corpus.MeanSize())}
	g := new(bench).traffic(w, missMemory).generator(0)
	g.noteMiss(&wire.Request{Item: 5, Outcome: wire.Hit})
	g.noteMiss(&wire.Request{Item: 7, Outcome: wire.Miss})
	if first, second := g.next(), g.next(); !first.Set || first.Item != 7 || first.Size != corpus.Size(7) || second.Set {
		t.Errorf("got %+v and %+v", first, second)
	}
}
