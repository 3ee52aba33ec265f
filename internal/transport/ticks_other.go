//go:build !linux

package transport

import "time"

// Every calls tick once in each interval until stop is closed.
func Every(interval time.Duration, stop <-chan struct{}, tick func()) {
	everyByTicker(interval, stop, tick)
}
