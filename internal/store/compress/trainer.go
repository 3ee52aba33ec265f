package compress

import (
	"bytes"
	"hash/crc32"
	"slices"
	"unicode"

	"github.com/warmshelf/warmshelf/internal/encoded"
)

// A round of training samples the values that are being compressed, builds a candidate, and
// tries it on the values that follow. It is kept only if it beats the active dictionaries.
// Every other round looks at one kind of value alone, so that several schemas get one each.

type phase uint8

const (
	sampling phase = iota
	building
	trying
	resting
)

const (
	leastGainPercent = 3
	// Lengths of phases, in samples' worth of values.
	windowSamples  = 8  // a rest is some windows, over each of which the ratio is measured
	longestAttempt = 32 // after which a round gives up on a rare kind
	longestRest    = 32 // windows
	// A change of the ratio by this factor ends a rest.
	drift = 1.2
)

type trainer struct {
	phase  phase
	rounds int
	seen   int // bytes, in this round or window

	builder   *builder
	kind      uint32 // of the values that this round looks at; zero is all
	candidate *Encoder
	histogram *encoded.Histogram // of the candidate's blocks, from which its codes come

	// What the values of a trial or a window take: as they are, and now.
	length, now    int
	trialBlocks    int
	usualRatio     float64
	rest, restLeft int // windows
}

// kindOf tells schemas apart, roughly, by how their keys and values begin.
func kindOf(key, value []byte) uint32 {
	first := value[0]
	if r := rune(first); unicode.IsLetter(r) || unicode.IsDigit(r) {
		first = 'a'
	}
	prefix := key[:max(0, bytes.IndexFunc(key, func(r rune) bool { return !unicode.IsLetter(r) }))]
	return crc32.ChecksumIEEE(prefix)<<8 | uint32(first) | 1<<31
}

// Learn is shown a value's first block, and what an encoder has made of it in b. It leaves that alone.
func (l *Library) Learn(b *Buffers, key, block []byte, used *Encoder, result []byte) {
	if !l.mu.TryLock() {
		return
	}
	defer l.mu.Unlock()
	t := &l.trainer
	l.uses[used.Number] += int64(len(block))
	t.seen += len(block)
	if t.phase == trying && b.Uncoded { // the candidate is judged with its codes
		result = used.code(b, result)
	}
	compressed := min(len(result), len(block))
	switch {
	case t.phase == resting:
		l.watchRatio(len(block), min(b.uncodedLen, len(block))) // so that a change of method is no drift
	case t.seen > longestAttempt*l.size.Load().sample:
		l.conclude(false)
	case t.rounds%2 == 1 && t.kind == 0:
		// The kind that takes the most memory is the likeliest to be chosen.
		t.now += compressed
		if t.now >= 2*encoded.BlockSize {
			t.kind, t.now = kindOf(key, block), 0
		}
	case t.kind != 0 && t.kind != kindOf(key, block):
	case t.phase == sampling:
		l.sample(block)
	case t.phase == trying:
		t.length += len(block)
		t.now += compressed
		t.trialBlocks++
		t.histogram.Add(t.candidate.encode(b, b.decoded[:], block))
		if t.length >= l.size.Load().sample/2 {
			l.conclude(t.finishCandidate())
		}
	}
}

// finishCandidate gives it the codes that suit its trial, and reports whether it is then worth keeping.
func (t *trainer) finishCandidate() (isBetter bool) {
	const bytesBesideCodes = 4 // a block's length, its mark and its last bits
	codes, coded := t.histogram.Codes()
	t.candidate.Dictionary = t.candidate.Dictionary.WithCodes(codes)
	return (coded+t.trialBlocks*bytesBesideCodes)*100 <= t.now*(100-leastGainPercent)
}

func (l *Library) sample(block []byte) {
	t := &l.trainer
	if t.builder == nil {
		var err error
		t.builder, err = newBuilder(l.size.Load().sample)
		if err != nil {
			l.conclude(false)
			return
		}
	}
	if t.builder.add(block) {
		t.phase = building
	}
}

// Build does a step of building a candidate, and reports whether there was one to do.
func (l *Library) Build() bool {
	if !l.mu.TryLock() {
		return false
	}
	defer l.mu.Unlock()
	t := &l.trainer
	if t.phase != building {
		return false
	}
	if text := t.builder.step(); text != nil {
		candidate := newEncoder(encoded.NewDictionary(text))
		t.endRound()
		t.phase, t.candidate, t.histogram = trying, candidate, new(encoded.Histogram)
	}
	return true
}

func (t *trainer) endRound() {
	if t.builder != nil {
		t.builder.free()
	}
	t.builder, t.candidate, t.histogram = nil, nil, nil
}

func (l *Library) conclude(adopt bool) {
	t := &l.trainer
	active := slices.DeleteFunc(slices.Clone(*l.active.Load()), func(e *Encoder) bool { return l.uses[e.Number] == 0 })
	l.active.Store(&active)
	// The usual ratio outlasts a round that changed nothing, or values that changed during it would go unnoticed.
	rest, usualRatio := min(2*t.rest+1, longestRest), t.usualRatio
	if adopt && l.Len() < l.Capacity() {
		l.activate(t.candidate, l.freeNumber())
		rest, usualRatio = 1, 0
	}
	clear(l.uses[:])
	t.endRound()
	*t = trainer{phase: resting, rounds: t.rounds + 1, rest: rest, restLeft: rest, usualRatio: usualRatio}
	l.ready.Store(true)
}

func (l *Library) watchRatio(length, compressed int) {
	t := &l.trainer
	t.length += length
	t.now += compressed
	if t.length < windowSamples*l.size.Load().sample {
		return
	}
	ratio := float64(t.length) / float64(t.now)
	if t.usualRatio == 0 {
		t.usualRatio = ratio
	} else if ratio > t.usualRatio*drift || ratio < t.usualRatio/drift {
		t.rest, t.restLeft, t.usualRatio = 0, 0, ratio
	}
	t.length, t.now, t.seen = 0, 0, 0
	t.restLeft--
	if t.restLeft <= 0 {
		t.phase = sampling
	}
}
