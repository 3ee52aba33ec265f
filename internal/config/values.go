package config

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strconv"
	"strings"
)

const whitespace = " \t\r\n\v\f"

// A setter applies one option's value. Its error gives only the cause.
type setter func(p *parser, value string) error

func enable(field func(*parser) *bool) setter {
	return func(p *parser, _ string) error {
		*field(p) = true
		return nil
	}
}

func text(field func(*parser) *string) setter {
	return func(p *parser, value string) error {
		*field(p) = value
		return nil
	}
}

func action(a Action) setter {
	return func(p *parser, _ string) error {
		p.Action = a
		return nil
	}
}

func refuse(reason string) setter {
	return func(*parser, string) error { return errors.New(reason) }
}

func ignore(*parser, string) error { return nil }

// integer reads a number as C's atoi does, so that "-m 64m" starts as it always has.
// Unlike atoi it warns about what follows the digits and refuses a value that has none.
func integer(lowest, highest int, store func(*parser, int)) setter {
	return func(p *parser, value string) error {
		n, rest, err := leadingInteger(value)
		if err != nil {
			return err
		}
		if n < lowest || n > highest {
			return fmt.Errorf("must be from %d to %d", lowest, highest)
		}
		if rest != "" {
			p.warnf("%s %q is read as %d", p.label, value, n)
		}
		store(p, n)
		return nil
	}
}

func positive(store func(*parser, int)) setter { return integer(1, math.MaxInt32, store) }

func unusedInteger(lowest, highest int) setter {
	return integer(lowest, highest, func(*parser, int) {})
}

func unusedNumber(_ *parser, value string) error {
	_, err := parseNumber(value)
	return err
}

func leadingInteger(value string) (n int, rest string, err error) {
	value = strings.Trim(value, whitespace)
	rest = strings.TrimLeft(strings.TrimLeft(value, "+-"), "0123456789")
	n, err = strconv.Atoi(value[:len(value)-len(rest)])
	if err != nil && !errors.Is(err, strconv.ErrRange) { // out of range, n is clamped
		return 0, "", errors.New("not a number")
	}
	return n, rest, nil
}

func parseNumber(value string) (float64, error) {
	f, err := strconv.ParseFloat(strings.Trim(value, whitespace), 64)
	if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
		return 0, errors.New("not a number")
	}
	return f, nil
}

// setMemoryLimit takes the number for MiB whatever unit follows it, as memcached does.
func setMemoryLimit(p *parser, value string) error {
	n, _, _ := leadingInteger(value)
	meant, err := parseLargeSize(value)
	if isMisread := err == nil && meant >= mib && meant != int64(n)*mib; isMisread {
		p.warnf("%s %q is read as %d MiB, as in memcached; for %s, write -m %d", p.label, value, n, strings.Join(strings.Fields(value), ""), meant/mib)
		value = strconv.Itoa(n)
	}
	return positive(func(p *parser, n int) { p.MemoryLimit = int64(n) * mib })(p, value)
}

func setNoModern(p *parser, _ string) error {
	p.CrawlerOff = true
	p.QueueConns = true
	return nil
}

func setMaxItemSize(p *parser, value string) error {
	digits, unit := strings.ToLower(strings.Trim(value, whitespace)), 1
	if before, ok := strings.CutSuffix(digits, "k"); ok {
		digits, unit = before, kib
	} else if before, ok := strings.CutSuffix(digits, "m"); ok {
		digits, unit = before, mib
	}
	n, rest, err := leadingInteger(digits)
	if err != nil {
		return err
	}
	if n < 1 || n > gib/unit || n*unit < kib {
		return errors.New("must be from 1k to 1024m, in bytes or with the suffix k or m")
	}
	p.MaxItemSize = n * unit
	if rest != "" {
		p.warnf("%s %q is read as %d bytes", p.label, value, p.MaxItemSize)
	}
	return nil
}

func setUnixMode(p *parser, value string) error {
	mode, err := strconv.ParseUint(strings.Trim(value, whitespace), 8, 12)
	if err != nil {
		return errors.New("must be an octal mode such as 0770")
	}
	p.UnixMode = fs.FileMode(mode).Perm()
	return nil
}

func setGrowthFactor(p *parser, value string) (err error) {
	if p.GrowthFactor, err = parseNumber(value); err == nil && p.GrowthFactor <= 1 {
		return errors.New("must be greater than 1")
	}
	return err
}

func setDelimiter(p *parser, value string) error {
	p.PrefixDelimiter, p.DetailStats = value[0], true
	return nil
}

func setProtocol(p *parser, value string) (err error) {
	p.protocolGiven = true
	p.Protocol, err = parseProtocol(value)
	return err
}

func setIOBackend(p *parser, value string) error {
	switch p.IOBackend = IOBackend(value); p.IOBackend {
	case BackendAuto, BackendIOUring, BackendEpoll, BackendPortable:
		return nil
	}
	return errors.New("must be auto, io_uring, epoll or portable")
}
