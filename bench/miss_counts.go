package main

// missCounts is the gets that count, by number and by the bytes of their values.
type missCounts struct {
	gets, misses       int
	bytes, missedBytes int64
	lastSize           int32
	sizesVary          bool
}

func (c *missCounts) count(size int32, missed bool) {
	if c.gets > 0 && size != c.lastSize {
		c.sizesVary = true
	}
	c.lastSize = size
	c.gets++
	c.bytes += int64(size)
	if missed {
		c.misses++
		c.missedBytes += int64(size)
	}
}

func (c *missCounts) missRatio() float64 { return float64(c.misses) / float64(c.gets) }

func (c *missCounts) byteMissRatio() float64 { return float64(c.missedBytes) / float64(c.bytes) }
