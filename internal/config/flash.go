package config

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Flash holds the ext_* options that have an effect.
type Flash struct {
	Files       []FlashFile
	Malformed   []MalformedFlashFile
	RegionSize  int64 // ext_page_size; 0 is automatic
	Threads     int
	MinItem     int     // ext_item_size
	MaxLive     float64 // ext_max_frag
	RecacheRate int     // only 0 is special
	DailyWrites int64   // 0 is any number
}

// A FlashFile is one ext_path.
type FlashFile struct {
	Path string
	Size int64
}

// A MalformedFlashFile is an ext_path that gives no file and size. The server starts without it.
type MalformedFlashFile struct {
	Text  string
	Cause error
}

func defaultFlash() Flash { return Flash{MinItem: 512, MaxLive: 0.67, RecacheRate: 2000} }

func flashOptions() []option {
	number := func(store func(*Flash, int)) setter {
		return warnOnly(integer(0, math.MaxInt32, func(p *parser, n int) { store(&p.Flash, n) }))
	}
	return []option{
		{0, "ext_path", "file:size", "keep cold values in this file, as in /data/cache:100G", addFlashFile},
		{0, "ext_write_budget", "size", "most bytes written to those files in a day (default any)", setWriteBudget},
		{0, "ext_item_size", "bytes", "smaller items stay in memory (default 512)", number(func(f *Flash, n int) { f.MinItem = n })},
		{0, "ext_page_size", "MiB", "the unit in which the files are reused (default automatic)", number(func(f *Flash, n int) { f.RegionSize = int64(n) * mib })},
		{0, "ext_threads", "num", "reads at once, if more than 16", number(func(f *Flash, n int) { f.Threads = n })},
		{0, "ext_recache_rate", "num", "0 keeps hot values from returning to memory", number(func(f *Flash, n int) { f.RecacheRate = n })},
		{0, "ext_max_frag", "share", "rewrite only pages less full than this (default 0.67)", warnOnly(setMaxLive)},
	}
}

// warnOnly is for the options that once started with any value, as they must go on doing.
func warnOnly(set setter) setter {
	return func(p *parser, value string) error {
		if err := set(p, value); err != nil {
			p.warnf("%s %q is ignored: %v", p.label, value, err)
		}
		return nil
	}
}

func addFlashFile(p *parser, value string) error {
	if file, err := parseFlashFile(value); err != nil {
		p.Flash.Malformed = append(p.Flash.Malformed, MalformedFlashFile{value, err})
	} else {
		p.Flash.Files = append(p.Flash.Files, file)
	}
	return nil
}

func parseFlashFile(value string) (FlashFile, error) {
	parts := strings.Split(value, ":")
	buckets := []string{"default", "compact", "chunked", "lowttl", "coldcompact", "old"}
	if slices.Contains(buckets, parts[len(parts)-1]) {
		parts = parts[:len(parts)-1]
	}
	if len(parts) < 2 || parts[0] == "" {
		return FlashFile{}, errors.New("must be a file and its size, as in /data/cache:100G")
	}
	size, err := parseLargeSize(parts[len(parts)-1])
	return FlashFile{strings.Join(parts[:len(parts)-1], ":"), size}, err
}

var largeSize = regexp.MustCompile(`^\+?(\d+\.?\d*|\.\d+)\s*([kmgtp])i?b?$`)

// parseLargeSize reads 100G, 1.5g, 10Gi, 1GB and 2 TiB. Every unit is a power of 1,024, as in memcached.
func parseLargeSize(text string) (int64, error) {
	parts := largeSize.FindStringSubmatch(strings.ToLower(strings.Trim(text, whitespace)))
	if parts == nil {
		return 0, errors.New("the size must be a number and a unit, as in 512M, 1.5G or 2T")
	}
	number, _ := strconv.ParseFloat(parts[1], 64) // it can only be too large, and is then infinite
	size := math.Ldexp(number, 10+10*strings.Index("kmgtp", parts[2]))
	switch {
	case size < 1:
		return 0, errors.New("the size must be more than 0")
	case size >= math.MaxInt64:
		return 0, errors.New("the size is too large")
	}
	return int64(size), nil
}

func setWriteBudget(p *parser, value string) (err error) {
	p.Flash.DailyWrites, err = parseLargeSize(value)
	return err
}

func setMaxLive(p *parser, value string) error {
	share, err := parseNumber(value)
	if err == nil {
		p.Flash.MaxLive = share
	}
	return err
}
