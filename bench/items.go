package main

import (
	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// items is a run of numbered items. Each has its own fixed value size, from
// minSize to maxSize.
type items struct {
	first, count     int
	minSize, maxSize int
	logUniform       bool // how the sizes are spread; otherwise evenly
	ttl              int32
	corpus           *wire.Corpus // if not nil, it gives the keys and values, and the sizes above are their mean
}

func itemsOfSize(count, size int) items { return items{count: count, minSize: size, maxSize: size} }

// filling returns as many items as make the given MiB of keys and values.
func filling(mebibytes, minSize, maxSize int) items {
	return items{count: mebibytes * mib / (wire.KeySize + (minSize+maxSize)/2), minSize: minSize, maxSize: maxSize}
}

// itemsOf returns every item of a corpus.
func itemsOf(corpus *wire.Corpus) items {
	set := itemsOfSize(corpus.Len(), max(corpus.MeanSize(), 1))
	set.corpus = corpus
	set.ttl = oneHour
	return set
}

// request returns a get or a set of the i-th item, which may lie past count unless it is of a corpus.
func (set *items) request(i int, isSet bool) wire.Request {
	item, size := uint64(set.first+i), set.minSize
	switch {
	case set.corpus != nil:
		size = int(set.corpus.Size(item))
	case set.logUniform:
		size = logUniform(wire.Scramble(^item), set.minSize, set.maxSize)
	case set.maxSize > size:
		size += below(wire.Scramble(^item), set.maxSize-size+1)
	}
	return wire.Request{Item: item, Size: int32(size), TTL: set.ttl, Set: isSet, Corpus: set.corpus}
}

// bulkDepth is how many values of a size make a batch of at most about 64 KiB.
func bulkDepth(size int) int { return min(max(64<<10/size, 1), 256) }

// each sets or gets every item once.
func (set items) each(isSet bool) load.Source {
	next, depth := 0, bulkDepth(set.maxSize)
	return func(batch []wire.Request) []wire.Request {
		for batch = batch[:0]; len(batch) < depth && next < set.count; next++ {
			batch = append(batch, set.request(next, isSet))
		}
		return batch
	}
}
