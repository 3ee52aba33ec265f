package main

import (
	"cmp"
	"fmt"
	"strconv"
)

// cleaning is how many bytes a server has copied to reclaim memory, and how many it was sent to store.
type cleaning struct{ moved, stored int }

// readCleaning finds nothing moved in a server that has no such statistic.
func (s *session) readCleaning() (cleaning, error) {
	stats, err := s.Stats()
	if err != nil {
		return cleaning{}, err
	}
	moved, err := strconv.Atoi(cmp.Or(stats["cleaning_moved_bytes"], "0"))
	return cleaning{moved, s.requests.setBytes}, err
}

// since is empty if next to nothing was moved.
func (c cleaning) since(before cleaning) string {
	const least = 0.005
	moved, stored := float64(c.moved-before.moved), float64(c.stored-before.stored)
	if stored == 0 || moved < least*stored {
		return ""
	}
	return fmt.Sprintf("moves %.2f bytes per byte stored", moved/stored)
}
