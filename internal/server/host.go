package server

import (
	"runtime"
	"runtime/debug"
	"time"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/transport"
)

// The limits are read again this often, since a container can be resized while it runs.
const limitsInterval = 30 * time.Second

// fitHost reads the limits before anything is started, and fits the threads to them.
func (s *Server) fitHost() (err error) {
	cfg := &s.config
	s.limits.Review(cfg.MemoryLimit)
	wanted := wantedThreads(cfg, runtime.GOMAXPROCS(0))
	if wanted.Loops < cfg.Threads {
		s.log.Warn("-m is too small for the buffers of all -t threads", "using", wanted.Loops)
	}
	allowed := s.allowedThreads(wanted)
	s.threads, err = wanted.within(allowed)
	if err == nil && s.threads.Total() < wanted.Total() {
		s.log.Warn("the task limit leaves too few threads for full speed; raise ulimit -u, TasksMax or the container's pids limit",
			"allowed", allowed, "wanted", wanted.Total(), "threads", s.threads.Loops, "flash_readers", s.threads.FlashReaders)
	}
	// Any of its connections can be in a system call when the process is throttled, and then costs a thread.
	if cfg.IOBackend == config.BackendPortable && allowed > 0 && allowed < int64(wanted.Total()+cfg.MaxConns) {
		s.log.Warn("the portable backend cannot keep within the task limit under load; use another io_backend", "allowed", allowed)
	}
	return err
}

// watchLimits needs the store and the statistics.
func (s *Server) watchLimits() {
	s.limits.headroom = admission.NewHeadroom(s.store, stats.Now)
	if s.options.Host == nil {
		return
	}
	s.limits.Review(s.store.WholeLimit())
	s.stats.Supply(func(p *stats.Parts) { p.Host = s.limits.Figures })
	s.background.Go(func() {
		transport.Every(limitsInterval, s.stop, func() {
			s.limits.Review(s.store.WholeLimit())
			s.limits.headroom.Relax(debug.FreeOSMemory)
		})
	})
}

// allowedThreads is zero for any number.
func (s *Server) allowedThreads(wanted Threads) int64 {
	// To count a user's threads means to read all of /proc, which is not worth it far from the limit.
	const farFromLimit = 1024
	limits := s.limits.Limits()
	userLimitBinds := s.options.UID != 0 && limits.UserTasks > 0 && limits.UserTasks < int64(wanted.Total())+farFromLimit
	if !userLimitBinds {
		return limits.OwnTasks
	}
	return host.Tighter(limits.OwnTasks, max(1, limits.UserTasks-s.options.Host.OtherTasks(s.options.UID)))
}

// Threads are those that the server uses.
func (s *Server) Threads() Threads { return s.threads }

// Facts are the size of the server and the limits that bind it, as pairs for the log.
func (s *Server) Facts() []any {
	facts := []any{"memory_mb", s.config.MemoryLimit >> 20, "threads", s.threads.Loops}
	limits := s.limits.Limits()
	if limits.Memory > 0 {
		facts = append(facts, "memory_limit_mb", limits.Memory>>20)
	}
	if limits.CPU > 0 {
		facts = append(facts, "cpu_limit", limits.CPU)
	}
	if tasks := host.Tighter(limits.Tasks, limits.UserTasks); tasks > 0 {
		facts = append(facts, "task_limit", tasks)
	}
	if limits.AddressSpace > 0 {
		facts = append(facts, "address_space_limit_mb", limits.AddressSpace>>20)
	}
	if limits.OpenFiles > 0 {
		facts = append(facts, "open_files_limit", limits.OpenFiles)
	}
	return facts
}
