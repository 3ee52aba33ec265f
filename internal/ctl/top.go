package ctl

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/warmshelf/warmshelf/internal/client"
)

const (
	minInterval     = 100 * time.Millisecond
	rediscoverEvery = 10 * time.Second
	// A silent node must not freeze the view of the others for long.
	topTimeout = 2 * time.Second
)

func (a *app) topCommand() *cobra.Command {
	var interval time.Duration
	var count uint
	command := &cobra.Command{
		Use:   "top",
		Short: "Watch requests, hits and memory live",
		Long: `Watch requests, hits and memory live; q quits. Into a pipe or with --json, top
prints one report per interval instead.

Once a node compresses values, top adds the ratio (RATIO), the memory saved (SAVED),
the share of items compressed (COMPR) and the share of a core spent on it (C.CPU).

For a node with flash it adds the share of the files in use (FLASH), the items there
(F.ITEMS), the values read per second (F.RD/S), the mean time of a read (F.TIME) and
the bytes written per second (F.WR/S).`,
		Example: "  warmshelfctl top -s cache1,cache2,cache3",
		Args:    arguments(0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			if interval < minInterval {
				return usageError("--interval must be at least %v", minInterval)
			}
			if !command.Flags().Changed("timeout") {
				a.timeout = topTimeout
			}
			return a.top(command.Context(), interval, count)
		},
	}
	command.Flags().DurationVarP(&interval, "interval", "i", time.Second, "time between reports")
	command.Flags().UintVarP(&count, "count", "n", 0, "print this `number` of reports and stop")
	return command
}

func (a *app) top(ctx context.Context, interval time.Duration, count uint) (err error) {
	m := &monitor{watches: map[client.Node]*watch{}}
	if m.members, err = a.membership(); err != nil {
		return err
	}
	if m.servers, err = m.members(ctx); err != nil {
		return err
	}
	m.discovered = time.Now()
	ctx, cancel := context.WithCancel(ctx) // closes the connections
	defer cancel()
	first := m.poll(ctx)
	if first.Total.Nodes == 0 {
		return a.verdict(ctx, first.servers, first.failures)
	}
	frames := m.stream(ctx, interval)
	if count == 0 && !a.json && a.canRedraw(a.Out) {
		return a.showLive(ctx, first, frames, interval)
	}
	for printed := uint(1); ; printed++ {
		select {
		case <-ctx.Done():
			return nil // a signal is the ordinary way to end top
		case f := <-frames:
			if err := a.report(f, strings.Join(f.table(unlimited, unlimited), "\n")+"\n\n"); err != nil {
				return err
			}
			if printed == count {
				return a.verdict(ctx, f.servers, f.failures)
			}
		}
	}
}

// monitor polls a changing set of nodes.
type monitor struct {
	members      func(context.Context) ([]server, error)
	servers      []server
	discovered   time.Time
	discoveryErr error
	watches      map[client.Node]*watch
}

// watch is a node's lasting connection and its latest sample.
type watch struct {
	conn *client.Conn
	last sample
}

func (m *monitor) stream(ctx context.Context, interval time.Duration) <-chan frame {
	frames := make(chan frame)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(interval):
			}
			if f := m.poll(ctx); ctx.Err() == nil {
				select {
				case frames <- f:
				case <-ctx.Done():
				}
			}
		}
	}()
	return frames
}

func (m *monitor) poll(ctx context.Context) frame {
	if time.Since(m.discovered) >= rediscoverEvery {
		var servers []server
		if servers, m.discoveryErr = m.members(ctx); m.discoveryErr == nil {
			m.servers = servers
		}
		m.discovered = time.Now()
	}
	f := frame{servers: m.servers, failures: make([]error, len(m.servers)), Nodes: make([]nodeRow, len(m.servers))}
	watches := make(map[client.Node]*watch, len(m.servers))
	var group sync.WaitGroup
	for i, s := range m.servers {
		w := m.watches[s.Node]
		if w == nil {
			w = new(watch)
		}
		watches[s.Node] = w
		group.Go(func() {
			before := w.last
			f.failures[i] = w.sample(ctx, s)
			f.Nodes[i] = newNodeRow(describeNode(s, f.failures[i]), before, w.last)
		})
	}
	group.Wait()
	for node, w := range m.watches {
		if watches[node] == nil && w.conn != nil {
			w.conn.Close()
		}
	}
	m.watches = watches
	if m.discoveryErr != nil {
		f.DiscoveryError = m.discoveryErr.Error()
	}
	f.Time, f.Total = time.Now(), sumRows(f.Nodes)
	return f
}

func (w *watch) sample(ctx context.Context, s server) (err error) {
	w.last = sample{}
	if w.conn == nil {
		if w.conn, err = client.Dial(ctx, s.Node, s.options); err != nil {
			return err
		}
	}
	stats, err := w.conn.Stats("")
	if err != nil {
		w.conn.Close()
		w.conn = nil
		return err
	}
	w.last = sample{stats, time.Now()}
	return nil
}
