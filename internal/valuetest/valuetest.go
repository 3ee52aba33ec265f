// Package valuetest makes values for tests that shrink as real ones do: much with a dictionary
// of their own schema, and little without.
package valuetest

import (
	"math/rand/v2"
	"strconv"
	"sync"
)

const fields = 64

var schemas sync.Map // of *[fields]string, by number

func fieldsOf(schema int) *[fields]string {
	if known, ok := schemas.Load(schema); ok {
		return known.(*[fields]string)
	}
	random, made := rand.New(rand.NewPCG(uint64(schema), 0)), new([fields]string)
	for i := range made {
		name := make([]byte, 16+random.IntN(32))
		for j := range name {
			name[j] = byte('a' + random.IntN(26))
		}
		made[i] = `"` + string(name) + `":`
	}
	schemas.Store(schema, made)
	return made
}

// Append appends size bytes of text, which are the same for the same schema and seed.
func Append(dst []byte, schema int, seed uint64, size int) []byte {
	names, end, random := fieldsOf(schema), len(dst)+size, rand.NewPCG(seed, 1)
	for field := random.Uint64(); len(dst) < end; field++ {
		dst = append(strconv.AppendUint(append(dst, names[field%fields]...), random.Uint64()%10_000, 10), ',')
	}
	return dst[:end]
}

// Text is Append to nothing.
func Text(schema, seed, size int) []byte {
	return Append(make([]byte, 0, size+64), schema, uint64(seed), size)
}
