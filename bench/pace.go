package main

import (
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// storeAtRate sends a source's sets at the given MB of keys and values a second.
// It says in lag if the server or the client was too slow for that.
func (s *server) storeAtRate(source load.Source, megabytes float64) (lag string, err error) {
	start, sent := time.Now(), 0.0
	_, err = s.drive(4, wire.Classic, func(batch []wire.Request) []wire.Request {
		time.Sleep(time.Until(start.Add(time.Duration(sent / megabytes * float64(time.Second)))))
		batch = source(batch)
		for i := range batch {
			sent += float64(batch[i].KeyLength()+int(batch[i].Size)) / 1e6
		}
		return batch
	})
	if reached := sent / time.Since(start).Seconds(); reached < 0.95*megabytes {
		lag = fmt.Sprintf("%s kept up only %.0f MB/s", s.contender.name, reached)
	}
	return lag, err
}
