package transport

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// Every calls tick once in each interval until stop is closed. Unlike a time.Ticker it lets Go's
// monitor thread sleep on, which would otherwise cost a quiet server more than the work does.
func Every(interval time.Duration, stop <-chan struct{}, tick func()) {
	timer, err := kernel.NewTimer()
	if err != nil {
		everyByTicker(interval, stop, tick)
		return
	}
	go func() {
		<-stop
		timer.Close()
	}()
	for timer.Sleep(interval) == nil {
		tick()
	}
}
