package main

import (
	"math"
	"testing"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

func generatedCorpora(t *testing.T) []*wire.Corpus {
	var o options
	if err := o.generateCorpora(); err != nil {
		t.Fatal(err)
	}
	return o.corpora
}

func TestAMixtureHasEqualBytesOfEachPartThroughout(t *testing.T) {
	corpora, random := generatedCorpora(t), filling(8, 5000, 5000)
	random.first = 2 * otherKeys
	parts := []items{fillingWith(corpora[0], 8, 0), fillingWith(corpora[1], 8, 1), random}
	source, bytes, seen := interleaved(parts), map[*wire.Corpus]float64{}, map[uint64]bool{}
	for batch := source(nil); len(batch) > 0; batch = source(batch) {
		for _, r := range batch {
			seen[r.Item], bytes[r.Corpus] = true, bytes[r.Corpus]+float64(wire.KeySize+len(r.AppendValue(nil)))
		}
		for _, corpus := range corpora {
			if math.Abs(bytes[corpus]-bytes[nil]) > mib/4 {
				t.Fatalf("%v bytes of %s beside %v random ones", bytes[corpus], corpus.Name, bytes[nil])
			}
		}
	}
	if want := parts[0].count + parts[1].count + random.count; len(seen) != want {
		t.Errorf("%d items were stored, want %d", len(seen), want)
	}
}

func TestThePredictionWeighsWhatIsServed(t *testing.T) {
	alone := []holding{{total: 1000, peakMiB: 1}, {total: 100, peakMiB: 1}}
	if got := (holding{served: []int64{3000, 100}, total: 3100}).predictedDensity(alone); got != 3100./4 {
		t.Errorf("got %v items per MiB, want 3,100 in 4 MiB", got)
	}
}

func TestOnlyAMissIsRefilledAndOnlyOnce(t *testing.T) {
	corpus := generatedCorpora(t)[0]
	w := shape{mix: mix{get: 100}, keys: 100, refills: true, corpus: corpus, sizes: exactly(corpus.MeanSize())}
	g := new(bench).traffic(w, missMemory).generator(0)
	g.noteMiss(&wire.Request{Item: 5, Outcome: wire.Hit})
	g.noteMiss(&wire.Request{Item: 7, Outcome: wire.Miss})
	if first, second := g.next(), g.next(); !first.Set || first.Item != 7 || first.Size != corpus.Size(7) || second.Set {
		t.Errorf("got %+v and %+v", first, second)
	}
}
