package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"math/bits"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/process"
	"github.com/warmshelf/warmshelf/bench/internal/report"
)

const (
	mib = 1 << 20
	// quickDivisor is how much --quick shrinks memory limits and key counts.
	quickDivisor = 8
)

// bench is what every family needs: the options, the servers and the CPUs.
type bench struct {
	options
	pairings    []pairing
	ours, peer  *contender // of the first pairing, for the families that use only one
	certificate certificate
	cpus        []int
	scratch     string // a directory that is removed at exit
	family      string // the one that is running
	started     time.Time
}

func newBench(o options, scratch string) (*bench, error) {
	cpus, err := process.AllowedCPUs()
	if err != nil {
		return nil, err
	}
	if len(cpus) < 2 {
		return nil, errors.New("two CPUs are needed: one for the server and one for the client")
	}
	b := &bench{options: o, cpus: cpus, scratch: scratch, started: time.Now(), family: "setup"}
	if b.certificate, err = newCertificate(scratch); err != nil {
		return nil, fmt.Errorf("making a certificate: %w", err)
	}
	return b, b.findContenders()
}

// The first CPU tends to take the machine's interrupts, so the client gets it.
func (b *bench) clientCPU() []int { return b.cpus[:1] }
func (b *bench) serverCPU() []int { return b.cpus[1:2] }

// scaled shrinks a size under --quick.
func (b *bench) scaled(n int) int {
	if b.quick {
		return n / quickDivisor
	}
	return n
}

// firstIfQuick keeps --quick short where further cases would run the same code.
func firstIfQuick[T any](b *bench, cases []T) []T {
	if b.quick {
		return cases[:1]
	}
	return cases
}

func (b *bench) roundTime() time.Duration { return time.Duration(b.seconds * float64(time.Second)) }

// longRounds is the number of rounds where each takes many seconds.
func (b *bench) longRounds() int { return (b.rounds + 1) / 2 }

func (b *bench) progress(format string, args ...any) {
	elapsed := int(time.Since(b.started).Seconds())
	fmt.Fprintf(os.Stderr, "[%2d:%02d] %s: %s\n", elapsed/60, elapsed%60, b.family, fmt.Sprintf(format, args...))
}

// inTurn gives both contenders, alternating from round to round which is
// first, so that a machine that drifts favours neither.
func (b *bench) inTurn(round int) []*contender {
	if round%2 == 1 {
		return []*contender{b.peer, b.ours}
	}
	return []*contender{b.ours, b.peer}
}

// table starts a comparison of warmshelf with the peer.
func (b *bench) table(id, title, note string) report.Table {
	return report.Table{ID: id, Title: title, Note: note, Subject: b.ours.name, Baseline: b.peer.name}
}

// record adds a contender's sample to its side of a row. The two sides may do so at the same time.
func (b *bench) record(row *report.Row, c *contender, sample float64) {
	if c == b.ours {
		row.Subject = append(row.Subject, sample)
	} else {
		row.Baseline = append(row.Baseline, sample)
	}
}

// pair is a row with one sample on each side.
func pair(name string, subject, baseline float64) report.Row {
	return report.Row{Name: name, Subject: report.Samples{subject}, Baseline: report.Samples{baseline}}
}

// details joins the remarks on a row, any of which may be empty.
func details(remarks ...string) string {
	return strings.Join(slices.DeleteFunc(remarks, func(r string) bool { return r == "" }), "; ")
}

// setup says how to start a server. Whatever it leaves out has its default.
type setup struct {
	memory  int  // -m; 0 leaves it to the server
	oneCore bool // -t 1, pinned to the server's CPU
	tls     bool
	// tuning goes to memcached only: warmshelf has to win without any.
	tuning []string
	// warmshelfArgs goes to warmshelf only, on either side.
	warmshelfArgs []string
	args          []string
}

// tuned is the setup of the timed workloads: memcached at its fastest. A
// hashPower of 0 lets its index start small and grow.
func (b *bench) tuned(memory, hashPower int) setup {
	how := setup{memory: b.scaled(memory), oneCore: true, tuning: []string{"-R", "1000"}}
	if hashPower > 0 {
		hashPower = bits.Len(uint(b.scaled(1<<hashPower))) - 1
		how.tuning = append(how.tuning, "-o", "hashpower="+strconv.Itoa(hashPower))
	}
	// -L sets aside a page for each size class, which a scaled-down cache cannot spare.
	if !b.quick {
		how.tuning = append([]string{"-L"}, how.tuning...)
	}
	return how
}

// describe says how the servers were started, for a table's note.
func (b *bench) describe(how setup) string {
	text := fmt.Sprintf("Each server has `-m %d` and otherwise its defaults.", how.memory)
	if how.oneCore {
		text = fmt.Sprintf("Each server has `-t 1 -m %d` and one core.", how.memory)
	}
	if len(how.tuning) > 0 && !b.peer.isWarmshelf {
		text += fmt.Sprintf(" memcached also has `%s`.", strings.Join(how.tuning, " "))
	}
	return text
}

func (b *bench) start(c *contender, how setup) (*server, error) {
	var args []string
	if how.memory > 0 {
		args = append(args, "-m", strconv.Itoa(how.memory))
	}
	cpus := b.cpus
	if how.oneCore {
		args, cpus = append(args, "-t", "1"), b.serverCPU()
	}
	if c.isWarmshelf {
		args = append(args, how.warmshelfArgs...)
	} else {
		args = append(args, how.tuning...)
	}
	if c.backend != "" {
		args = append(args, "-o", "io_backend="+c.backend)
	}
	var clientTLS *tls.Config
	if how.tls {
		args, clientTLS = append(args, b.certificate.serverArgs...), b.certificate.client
	}
	child, err := process.Start(c.path, slices.Concat(args, how.args, c.extraArgs), cpus, clientTLS)
	return &server{tls: clientTLS, Server: child, contender: c, oneCore: how.oneCore}, err
}

// withServer runs work against a fresh server.
func (b *bench) withServer(c *contender, how setup, work func(*server) error) error {
	s, err := b.start(c, how)
	if err != nil {
		return err
	}
	defer s.Close()
	return s.Explain(work(s))
}

// withBothServers runs work against a fresh server of each contender at the same time.
// It is for figures that do not depend on speed.
func (b *bench) withBothServers(how setup, work func(*server) error) error {
	return together(
		func() error { return b.withServer(b.ours, how, work) },
		func() error { return b.withServer(b.peer, how, work) })
}

// withEachServer is withBothServers for work that may take every core: one server runs after the other.
func (b *bench) withEachServer(how setup, work func(*server) error) error {
	if err := b.withServer(b.ours, how, work); err != nil {
		return err
	}
	return b.withServer(b.peer, how, work)
}

// together runs the jobs at the same time, and waits for all of them.
func together(jobs ...func() error) error {
	failures := make([]error, len(jobs))
	var running sync.WaitGroup
	for i, job := range jobs {
		running.Go(func() { failures[i] = job() })
	}
	running.Wait()
	return errors.Join(failures...)
}
