package pages

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func newPool(t rapid.TB, limit int) *Pool {
	p := NewPool()
	if err := p.SetLimit(limit); err != nil {
		t.Fatal(err)
	}
	return p
}

var noise = func() []byte {
	b := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// receive adds b to a draft as an upload does, of which the list is offered more bytes than come.
func receive(t rapid.TB, f *FreeList, d *Draft, b []byte, offered int) {
	n := d.PagesFor(offered)
	if !f.Fill(n) {
		t.Fatalf("no room for %d pages", n)
	}
	f.Regroup(d, n, 2)
	rest, room := b, 0
	for _, piece := range f.Room(nil, d, offered) {
		rest, room = rest[copy(piece, rest):], room+len(piece)
	}
	if room != offered {
		t.Fatalf("room for %d bytes, want %d", room, offered)
	}
	f.Commit(d, len(b))
}

// readAll goes through a reader in steps of up to limit bytes.
func readAll(r Reader, limit int) (all []byte) {
	for r.Len() > 0 {
		step := bytes.Join(r.Peek(make([][]byte, 0, 3), limit), nil)
		all = append(all, step[:r.Discard(min(len(step), limit))]...)
	}
	return all
}

// freePages checks the runs and lists their pages.
func freePages(t rapid.TB, r *freeRuns) (free []ID) {
	for bin, first := range r.bins {
		if (first != 0) != (r.filled>>bin&1 != 0) {
			t.Fatalf("the bit of bin %d is wrong", bin)
		}
		for prev := ID(0); first != 0; prev, first = first, r.tags.At(first).next {
			tag := *r.tags.At(first)
			last := first + ID(tag.pages) - 1
			if tag.prev != prev || binOf(int(tag.pages)) != bin || r.tags.At(last).pages != tag.pages || r.tags.At(first-1).pages != 0 {
				t.Fatalf("the run at %d in bin %d is damaged or not joined: %+v", first, bin, tag)
			}
			for id := first; id <= last; id++ {
				free = append(free, id)
			}
		}
	}
	if len(free) != r.count {
		t.Fatalf("%d pages are free, and %d are counted", len(free), r.count)
	}
	return free
}

func TestEveryPageHasOneOwner(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const limit = 400
		p := newPool(t, limit)
		defer p.Close()
		f := p.NewFreeList()
		var taken []ID
		t.Repeat(map[string]func(*rapid.T){
			"take": func(t *rapid.T) {
				n := rapid.IntRange(1, 150).Draw(t, "pages")
				if fits := len(taken)+n <= limit; f.Fill(n) != fits {
					t.Fatalf("with %d taken, Fill(%d) is %v", len(taken), n, !fits)
				} else if fits {
					var d Draft
					if len(taken) > 0 {
						d.tail = rapid.SampledFrom(taken).Draw(t, "to go on from")
					}
					f.Regroup(&d, n, 2)
					for range n {
						taken = append(taken, f.Take())
					}
				}
			},
			"give": func(t *rapid.T) {
				from, every := rapid.IntRange(0, len(taken)).Draw(t, "from"), rapid.IntRange(1, 3).Draw(t, "every")
				for i := len(taken) - 1; i >= from; i -= every {
					f.Give(taken[i])
					taken = slices.Delete(taken, i, i+1)
				}
				f.Trim(rapid.IntRange(0, 4).Draw(t, "kept"))
			},
			"": func(t *rapid.T) {
				all := append(freePages(t, &p.free), taken...)
				for id, n := f.top, f.count; n > 0; id, n = p.links.At(id).next, n-1 {
					all = append(all, id)
				}
				slices.Sort(all)
				if want := int(p.Touched()) - 1; len(all) != want || len(slices.Compact(all)) != want || p.Spare() != limit-len(taken)-f.Len() {
					t.Fatalf("%d pages are accounted for, of %d, and %d are spare", len(all), want, p.Spare())
				}
			},
		})
	})
}

func TestAReaderGivesWhatADraftReceived(t *testing.T) {
	sizes := rapid.OneOf(rapid.IntRange(1, 100), rapid.IntRange(Size-2, Size+2), rapid.IntRange(1, 12*Size))
	rapid.Check(t, func(t *rapid.T) {
		p := newPool(t, 400)
		defer p.Close()
		f := p.NewFreeList()
		var drafts [3]Draft // by turns, so that their pages mingle
		for range rapid.IntRange(1, 9).Draw(t, "steps") {
			i, n := rapid.IntRange(0, 2).Draw(t, "draft"), sizes.Draw(t, "bytes")
			receive(t, &f, &drafts[i], noise[i+drafts[i].Len():][:n], n+sizes.Draw(t, "not come")-1)
		}
		for i := range drafts {
			want := noise[i:][:drafts[i].Len()]
			if got := readAll(drafts[i].Finish(), Size/2+sizes.Draw(t, "step")); !bytes.Equal(got, want) {
				t.Fatalf("draft %d gave %d other bytes than its %d", i, len(got), len(want))
			}
		}
		if f.Trim(0); p.Pinned() != 0 || p.Usage().Used != 0 {
			t.Fatalf("%d pages are still held and %d used", p.Pinned(), p.Usage().Used)
		}
	})
}

func TestAReaderKeepsItsVersionOfAChain(t *testing.T) {
	p := newPool(t, 100)
	defer p.Close()
	f := p.NewFreeList()
	c, _ := f.AppendPages(0, [][]byte{noise[100:][:3*Size]})
	first := p.Open(c, 3*Size)
	f.Prepend(c, [][]byte{noise[:100]})
	f.AppendPages(c, [][]byte{noise[100+3*Size:][:Size]})
	p.RecountPinned(c)
	second := p.Open(c, 100+4*Size)
	f.Drop(c)
	if got := readAll(first, 1<<20); !bytes.Equal(got, noise[100:][:3*Size]) || p.Pinned() != 5 {
		t.Errorf("the first reader got other bytes, or %d pages are held and not 5", p.Pinned())
	}
	if got := readAll(second, 1<<20); !bytes.Equal(got, noise[:100+4*Size]) || p.Usage().Used != 0 {
		t.Errorf("the second reader got other bytes, or left %d pages in use", p.Usage().Used)
	}
}

func TestLongValuesStayInFewRunsUnderChurn(t *testing.T) {
	const values = 100
	p := newPool(t, 64*values)
	defer p.Close()
	f, random := p.NewFreeList(), rand.New(rand.NewPCG(1, 1))
	var readers [values]Reader
	for n := range 200 * values {
		var d Draft
		size := (16 + random.IntN(48)) * Size
		f.Fill(d.PagesFor(size))
		f.Regroup(&d, d.PagesFor(size), 2)
		f.Commit(&d, size)
		if n >= values {
			n = random.IntN(values)
		}
		readers[n].Close()
		readers[n] = d.Finish()
	}
	runs, pages := 0, 0
	for _, r := range readers {
		runs, pages = runs+len(r.Peek(make([][]byte, 0, 64), r.Len())), pages+r.Len()/Size
	}
	if pages < 8*runs {
		t.Errorf("%d pages lie in %d runs", pages, runs)
	}
}
