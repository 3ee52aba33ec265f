package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/warmshelf/warmshelf/bench/internal/trace"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

type options struct {
	memcached, memcachedArgs string
	warmshelf, warmshelfArgs string
	traces                   []trace.Trace
	corpora                  []*wire.Corpus
	only                     []string
	backend                  string
	turns, alone             int
	rounds                   int
	seconds                  float64
	quick                    bool
	out                      string
}

func parseOptions(args []string) (options, error) {
	var o options
	var tracePaths, corpusPaths []string
	flags := pflag.NewFlagSet("bench", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.StringVar(&o.memcached, "memcached", "", "`path` of the peer: memcached, or another warmshelf (required without --alone)")
	flags.StringVar(&o.warmshelf, "warmshelf", "", "`path` of warmshelf (default: build ../cmd/warmshelf)")
	flags.StringVar(&o.memcachedArgs, "memcached-args", "", "extra `arguments` for the peer, split at spaces")
	flags.StringVar(&o.warmshelfArgs, "warmshelf-args", "", "extra `arguments` for warmshelf, split at spaces")
	flags.StringArrayVar(&tracePaths, "trace", nil, "a `file` of blocks, or of keys if named *.be32, to replay for misses; may be repeated")
	flags.StringArrayVar(&corpusPaths, "corpus", nil, "a `file` of distinct keys and values, each after its 4-byte big-endian length, for compression; may be repeated")
	flags.StringSliceVar(&o.only, "only", nil, "run only these comma-separated `names` of families or workloads")
	flags.StringVar(&o.backend, "backend", "", "measure warmshelf with only this `backend`: io_uring or epoll (default: both)")
	flags.IntVar(&o.alone, "alone", 0, "for a profiler: run the one workload of --only for this many `seconds` without a peer, and print the pid")
	flags.IntVar(&o.turns, "turns", 40, "turns of 150 ms that each server takes; cores and threads take half as many, and idle a quarter as many of 1 s")
	flags.IntVar(&o.rounds, "rounds", 5, "samples that the turns are summed into; latency, pauses and restart take half as many")
	flags.Float64Var(&o.seconds, "seconds", 1.5, "a round of latency lasts three times this")
	flags.BoolVar(&o.quick, "quick", false, "scaled-down sizes and one short round: checks the tool, not the targets")
	flags.StringVar(&o.out, "out", "", "`directory` for performance.md, performance.json and the charts")
	flags.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage, from bench/: go run . --memcached PATH [options]\n\n%s\nFamilies and workloads:\n", flags.FlagUsages())
		for _, f := range families {
			fmt.Fprintf(os.Stderr, "  %-13s%s\n", f.name, strings.Join(f.workloads, " "))
		}
	}
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if o.quick && !flags.Changed("rounds") {
		o.rounds = 1
	}
	if o.quick && !flags.Changed("seconds") {
		o.seconds = 0.3
	}
	if o.quick && !flags.Changed("turns") {
		o.turns = 4
	}
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case o.alone < 0 || o.alone > 3600:
		return o, errors.New("--alone must be from 1 to 3600 seconds")
	case o.alone > 0 && o.out != "":
		return o, errors.New("--alone makes no tables for --out")
	case o.backend != "" && o.backend != ioUring && o.backend != epoll:
		return o, errors.New("--backend must be io_uring or epoll")
	case o.turns < 1:
		return o, errors.New("--turns must be at least 1")
	case o.memcached == "" && o.alone == 0:
		return o, errors.New("--memcached PATH is required; see --help")
	case o.rounds < 1:
		return o, errors.New("--rounds must be at least 1")
	case !(o.seconds >= 0.01 && o.seconds <= 3600):
		return o, errors.New("--seconds must be from 0.01 to 3600")
	}
	if err := o.resolveNames(tracePaths); err != nil {
		return o, err
	}
	err := o.loadCorpora(corpusPaths)
	return o, err
}
