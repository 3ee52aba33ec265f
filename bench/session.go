package main

import (
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// session is a server with the client that gives it one workload, turn by turn.
type session struct {
	*server
	requests *generator
	client   *load.Client  // nil until the session has settled
	cpu      time.Duration // the server's clock at the end of its last turn
}

// openSession starts a server with an empty cache. The caller must Close it.
func (b *bench) openSession(c *contender, how setup, t *traffic) (*session, error) {
	how.tls = t.tls
	s, err := b.start(c, how)
	return &session{server: s, requests: t.generator(0)}, err
}

func (s *session) Close() {
	if s.client != nil {
		s.client.Close()
	}
	s.server.Close()
}

// settle follows preload, and runs the workload until the cache is as it will stay.
func (s *session) settle(b *bench) (err error) {
	w := s.requests.traffic
	// memcached sorts its lists for a while after a large fill, and is up to three times slower meanwhile.
	if err := s.awaitIdle(); err != nil {
		return err
	}
	options := s.clientOptions(w.connections, w.dialect)
	options.ReconnectAfter = w.reconnectAfter
	if w.refills {
		options.OnReply = s.requests.noteMiss
	}
	if s.client, err = load.Dial(s.Port, options); err != nil {
		return err
	}
	for turns, settled := 1, false; !settled && err == nil; turns++ {
		if _, err := s.turn(b.turnLength()); err != nil {
			return err
		}
		switch {
		case w.keys == 0:
			settled, err = s.isEvicting()
		case w.refills:
			settled = s.requests.drawn >= b.refillRequestsPerKey()*w.keys
		case w.sizes.varies():
			settled = s.requests.hasTurnedOver()
		default:
			settled = turns == 2
		}
	}
	return err
}

// refillRequestsPerKey is enough, at popularity 1/rank, to ask for 99% of 200,000 keys. With fewer,
// a cache that holds most of a corpus would be measured while it still fills.
func (b *bench) refillRequestsPerKey() int {
	if b.quick {
		return 5
	}
	return 40
}

func (s *session) turn(length time.Duration) (done tally, err error) {
	before, err := s.CPUTime()
	if err != nil {
		return done, err
	}
	start := time.Now()
	if done.counts, err = s.client.Run(s.requests.batch, length); err != nil {
		return done, err
	}
	done.elapsed = time.Since(start)
	after, err := s.CPUTime()
	if err != nil {
		return done, err
	}
	// Work that a server puts off until another's turn is still its work.
	done.busy, done.cpu, s.cpu = after-before, after-s.cpu, after
	if misses := done.counts[wire.Miss]; misses > 0 && !s.requests.sizes.varies() && !s.requests.refills {
		// A miss is cheaper than a hit, so it would count as speed.
		return done, fmt.Errorf("%d gets missed although every item fits", misses)
	}
	return done, s.checkRefusals(done.counts)
}
