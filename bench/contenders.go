package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

const ioUring, epoll = "io_uring", "epoll"

// contender is a server binary with the arguments that it always gets.
type contender struct {
	name        string // for column headings
	path        string
	backend     string // empty leaves the choice to the server
	extraArgs   []string
	version     string
	isWarmshelf bool
}

func (c *contender) fullName() string {
	if c.backend == "" {
		return c.name
	}
	return c.name + " with " + c.backend
}

// pairing is warmshelf on one backend, and the peer that it is compared with.
type pairing struct {
	backend    string
	ours, peer *contender
}

// label names a row of a table that has rows for each backend.
func (p pairing) label(name string) string {
	if p.backend == "" {
		return name
	}
	return name + ", " + p.backend
}

// table starts a table that each backend has its own copy of.
func (p pairing) table(id, topic, unit, note string) report.Table {
	if p.backend == epoll {
		id += "-" + epoll
	}
	if p.backend != "" {
		topic += " with " + p.backend
	}
	return report.Table{ID: id, Title: topic + ": " + unit, Note: note, Subject: p.ours.name, Baseline: p.peer.name}
}

// allContenders lists each side of every pairing once, warmshelf first.
func (b *bench) allContenders() []*contender {
	var ours, peers []*contender
	for _, p := range b.pairings {
		ours, peers = append(ours, p.ours), append(peers, p.peer)
	}
	if b.alone > 0 {
		return ours
	}
	return append(ours, slices.Compact(peers)...)
}

func (b *bench) findContenders() (err error) {
	if b.alone == 0 {
		if b.peer, err = b.identify(b.memcached, b.memcachedArgs); err != nil {
			return fmt.Errorf("--memcached: %w", err)
		}
	}
	path := b.warmshelf
	if path == "" {
		b.progress("building ../cmd/warmshelf")
		path = filepath.Join(b.scratch, "warmshelf")
		build := exec.Command("go", "build", "-C", "..", "-o", path, "./cmd/warmshelf")
		build.Env = append(os.Environ(), "CGO_ENABLED=0") // as the packages are built
		if output, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("building warmshelf (run from bench/, or give --warmshelf): %w\n%s", err, output)
		}
	}
	if b.ours, err = b.identify(path, b.warmshelfArgs); err != nil {
		return fmt.Errorf("--warmshelf: %w", err)
	}
	if b.peer == nil {
		b.peer = &contender{}
	} else if b.ours.name == b.peer.name {
		b.peer.name += " (peer)"
	}
	backends, err := b.chooseBackends()
	if err != nil {
		return err
	}
	for _, backend := range backends {
		b.pairings = append(b.pairings, pairing{backend, b.ours.on(backend), b.peer.on(backend)})
	}
	b.ours, b.peer = b.pairings[0].ours, b.pairings[0].peer
	return nil
}

// identify asks a binary what it is, since either side may be either server.
func (b *bench) identify(path, extraArgs string) (*contender, error) {
	c := &contender{path: path, extraArgs: strings.Fields(extraArgs)}
	return c, b.withServer(c, setup{memory: 64}, func(s *server) error {
		stats, err := s.Stats()
		if c.version, c.isWarmshelf = stats["warmshelf_version"]; c.isWarmshelf {
			c.name, c.version = "warmshelf", "warmshelf "+c.version
		} else {
			c.name = "memcached " + stats["version"]
			c.version = c.name
		}
		return err
	})
}

func (c *contender) takesBackend() bool {
	return c.isWarmshelf && !strings.Contains(strings.Join(c.extraArgs, " "), "io_backend")
}

// on returns c with a backend, unless it is memcached or its arguments name one.
func (c *contender) on(backend string) *contender {
	if !c.takesBackend() {
		return c
	}
	with := *c
	with.backend = backend
	return &with
}

func (b *bench) chooseBackends() ([]string, error) {
	switch {
	case b.backend != "" && !b.ours.takesBackend():
		return nil, fmt.Errorf("--backend needs a warmshelf whose arguments name no backend, not %s", b.ours)
	case b.backend != "" || !b.ours.takesBackend():
		return []string{b.backend}, nil
	}
	if err := b.withServer(b.ours.on(ioUring), setup{memory: 64}, func(*server) error { return nil }); err != nil {
		b.progress("measuring only epoll, since warmshelf does not start with io_uring here: %v", err)
		return []string{epoll}, nil
	}
	return []string{ioUring, epoll}, nil
}
