//go:build !race

package store

import (
	"bytes"
	"math"
	"time"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
)

const never = time.Duration(math.MaxInt64)

// An actor stands for a goroutine or a connection. It sleeps as that would, so that a wake-up
// which is lost, or which never ends, shows.
type actor struct {
	step         func()
	dueAt        func() time.Duration // zero for at once
	weight       int                  // how often it is picked
	stalledUntil time.Duration
}

func (a *actor) nextTurn(now time.Duration) time.Duration { return max(now, a.stalledUntil, a.dueAt()) }
func (a *actor) isReady(now time.Duration) bool           { return a.nextTurn(now) == now }

func (s *simulation) addActor(step func(), dueAt func() time.Duration) {
	s.actors = append(s.actors, &actor{step: step, dueAt: dueAt, weight: 16})
}

// serve starts all that a server starts once it has loaded its cache.
func (s *simulation) serve() {
	s.store.OnEviction(s.model.evicted)
	s.addMaintenance()
	if device := s.store.Flash(); device != nil {
		device.Start()
		s.addFlashReader()
		for range device.Writers() {
			s.addMover()
		}
	}
	for range s.setup.Threads {
		worker := s.store.NewWorker()
		for range s.setup.clientsPerThread {
			c := &simClient{simulation: s, worker: worker}
			s.clients = append(s.clients, c)
			s.addActor(c.takeTurn, c.dueAt)
		}
	}
}

// stop needs all requests to have ended.
func (s *simulation) stop() {
	for _, m := range s.movers {
		m.Close()
		offheap.Free(m.buffers)
	}
	s.store.OnEviction(nil)
	s.actors, s.clients, s.movers = nil, nil, nil
}

func (s *simulation) addMaintenance() {
	maintainer, alarm := s.store.sources.NewMaintainer(), s.store.sources.Maintenance
	var dueAt time.Duration
	s.addActor(func() {
		worked, retryIn := maintainer.Step()
		switch {
		case worked:
			dueAt = 0
		case retryIn > 0:
			dueAt = s.now + retryIn
		default:
			dueAt = s.now + RemindEvery
		}
	}, func() time.Duration {
		if alarm.Reset() {
			dueAt = 0
		}
		return dueAt
	})
}

func (s *simulation) addFlashReader() {
	tier, disk := s.store.sources.Flash, s.store.Flash().NewReader()
	s.addActor(func() { tier.ServeRead(disk) }, func() time.Duration {
		if queued, _ := tier.QueuedReads(); queued > 0 {
			return 0
		}
		return never
	})
}

// A simMover follows reclaim.Offloader.Run.
type simMover struct {
	*reclaim.Offloader
	buffers    []byte
	leastBatch int
	isAsleep   bool
	pauseEnd   time.Duration
}

func (s *simulation) addMover() {
	buffers, err := offheap.Alloc(offload.MoverMemory)
	if err != nil {
		s.fail("%v", err)
	}
	m := &simMover{Offloader: s.store.sources.NewOffloader(buffers), buffers: buffers, leastBatch: 1}
	s.movers = append(s.movers, m)
	wake := s.store.sources.Flash.Wake
	s.addActor(func() {
		if m.isAsleep {
			m.leastBatch = 1
			if len(wake) > 0 {
				<-wake
				m.leastBatch = m.UsualBatch()
			}
		}
		m.isAsleep, m.pauseEnd = !m.Step(m.leastBatch), never
		if m.leastBatch > 1 {
			m.pauseEnd = s.now + reclaim.SmallBatchPause
		}
	}, func() time.Duration {
		if !m.isAsleep || len(wake) > 0 {
			return 0
		}
		return m.pauseEnd
	})
}

// restart saves the cache, and loads it into a new store, perhaps with other options.
func (s *simulation) restart() {
	s.stop()
	file := s.save()
	before := s.setup
	s.close()
	if s.random.IntN(2) == 0 {
		s.setup.Limit = max(s.drawLimit(), 2*int64(s.setup.MaxValue))
		s.setup.Compression = s.drawCompression()
	}
	s.start()
	in, err := snapshot.NewReader(file)
	if err != nil {
		s.fail("%v", err)
	}
	importer := s.store.NewImporter()
	report, err := importer.Load(in, func() error { return nil })
	if err != nil || report.FlashDiffers {
		s.fail("the load reports %+v and %v", report, err)
	}
	importer.Finish(in.Header())
	s.checkLoaded(before.Compression == s.setup.Compression || s.setup.files == 0)
	s.serve()
}

func (s *simulation) save() *bytes.Buffer {
	var file bytes.Buffer
	exporter := s.store.NewExporter()
	flashState, err := exporter.SaveFlash()
	if err != nil {
		s.fail("%v", err)
	}
	out, err := snapshot.NewWriter(&file, exporter.Header())
	if err != nil {
		s.fail("%v", err)
	}
	exporter.WritePreamble(out, flashState)
	if err := exporter.Export(out.Write); err != nil {
		s.fail("%v", err)
	}
	if err := out.Close(); err != nil {
		s.fail("%v", err)
	}
	return &file
}
