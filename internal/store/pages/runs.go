package pages

import "math/bits"

// Freed pages are joined with their free neighbours into runs. Otherwise a long value would soon
// lie in pages from all over memory, which take a tenth longer to copy than one run.

// runBins is the length from which runs share a bin.
const runBins = 64

// A runTag describes a free run at its first and last page. All others are zero.
type runTag struct {
	pages      uint32
	prev, next ID // in its bin; only at the first page
}

// freeRuns is a set of pages. It is not safe for concurrent use.
type freeRuns struct {
	tags   Array[runTag]
	bins   [runBins]ID // by length less one
	filled uint64      // a bit for each bin that has a run
	count  int         // of pages
}

func binOf(pages int) int { return min(pages, runBins) - 1 }

// add puts n pages from first on into the set. No page from end on exists.
func (r *freeRuns) add(first ID, n int, end ID) {
	if before := ID(r.tags.At(first - 1).pages); before > 0 {
		first -= before
		n += r.remove(first)
	}
	if after := first + ID(n); after < end && r.tags.At(after).pages > 0 {
		n += r.remove(after)
	}
	r.insert(first, n)
}

// take removes up to n pages from a set that has some. They come from the shortest run that
// has them all, or else from the longest.
func (r *freeRuns) take(n int) (first ID, taken int) {
	bin := bits.Len64(r.filled) - 1
	if enough := r.filled >> binOf(n); enough != 0 {
		bin = binOf(n) + bits.TrailingZeros64(enough)
	}
	first = r.bins[bin]
	return first, r.takeAt(first, n)
}

// takeAt removes up to n pages of the run that begins at first, if one does. The page before
// first must not be in the set.
func (r *freeRuns) takeAt(first ID, n int) (taken int) {
	if r.tags.At(first).pages == 0 {
		return 0
	}
	length := r.remove(first)
	if length > n {
		r.insert(first+ID(n), length-n)
	}
	return min(length, n)
}

func (r *freeRuns) insert(first ID, n int) {
	bin := binOf(n)
	next := r.bins[bin]
	r.tags.At(first + ID(n) - 1).pages = uint32(n)
	*r.tags.At(first) = runTag{pages: uint32(n), next: next}
	if next != 0 {
		r.tags.At(next).prev = first
	}
	r.bins[bin] = first
	r.filled |= 1 << bin
	r.count += n
}

func (r *freeRuns) remove(first ID) (n int) {
	tag := *r.tags.At(first)
	n = int(tag.pages)
	if tag.next != 0 {
		r.tags.At(tag.next).prev = tag.prev
	}
	if tag.prev != 0 {
		r.tags.At(tag.prev).next = tag.next
	} else {
		bin := binOf(n)
		r.bins[bin] = tag.next
		if tag.next == 0 {
			r.filled &^= 1 << bin
		}
	}
	*r.tags.At(first) = runTag{}
	*r.tags.At(first + ID(n) - 1) = runTag{}
	r.count -= n
	return n
}
