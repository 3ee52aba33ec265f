package ctl

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/time/rate"

	"github.com/warmshelf/warmshelf/internal/client"
)

const failuresShown = 10

// tally says what became of the items in a dump, restore or copy.
type tally struct {
	done     uint64
	skipped  uint64 // the target has the key
	vanished uint64 // deleted, changed or expired on the way
	unusable uint64 // stale, a placeholder or a hold
	failed   uint64
	evicted  *uint64 // a part of done; nil unless the target was checked
}

// transfer moves items from a source to a sink and accounts for each one.
type transfer struct {
	*app
	tally
	pace *rate.Limiter
}

// selection holds the flags that say which items move, and how fast.
type selection struct {
	keys   keyParser
	prefix string
	rate   uint32
}

func (s *selection) register(command *cobra.Command) {
	s.keys.register(command)
	command.Flags().StringVar(&s.prefix, "prefix", "", "take only keys that begin with this `text`")
	command.Flags().Uint32Var(&s.rate, "rate", 0, "move at most this `number` of items per second; 0 is no limit")
}

func (s *selection) parsePrefix() (string, error) {
	if s.prefix == "" {
		return "", nil
	}
	return s.keys.parse(s.prefix)
}

func (a *app) newTransfer(perSecond uint32) *transfer {
	pace := rate.NewLimiter(rate.Inf, batchItems)
	if perSecond > 0 {
		// Batches of a twentieth of a second keep the load even.
		pace = rate.NewLimiter(rate.Limit(perSecond), min(max(int(perSecond/20), 1), batchItems))
	}
	return &transfer{app: a, pace: pace}
}

func (t *transfer) batchSize() int { return t.pace.Burst() }

func (t *transfer) count(key string, result error) {
	switch {
	case result == nil:
		t.done++
	case errors.Is(result, client.ErrExists):
		t.skipped++
	case errors.Is(result, client.ErrNotFound), errors.Is(result, client.ErrExpired):
		t.vanished++
	default:
		if t.failed++; t.failed <= failuresShown {
			t.warn("%s: %v", escapeKey(key), result)
		}
	}
}

// sink takes the items of a transfer and counts them.
type sink interface {
	put(client.Item) error
	flush() error
}

// source is a server whose keys have been listed.
type source struct {
	server
	keys *listing
}

func (a *app) openSource(ctx context.Context, s server, prefix string) (source, error) {
	from := source{server: s}
	bar := a.startProgress("listing", 0)
	defer bar.finish()
	err := s.use(ctx, func(conn *client.Conn) (err error) {
		from.keys, err = takeListing(conn, prefix, bar)
		return err
	})
	return from, s.blame(err)
}

// drain reads every listed item that is fit to be served as an ordinary value.
func (t *transfer) drain(ctx context.Context, task string, from source, to sink) error {
	conn, err := from.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	bar := t.startProgress(task, from.keys.count)
	defer bar.finish()
	return from.keys.inBatches(t.batchSize(), func(entries []client.Entry) error {
		// Waiting comes before reading, so that no value ages in a queue.
		if err := t.pace.WaitN(ctx, len(entries)); err != nil {
			return err
		}
		var sinkErr error
		err := conn.Fetch(entries, func(i int, item client.Item, result error) {
			bar.add(1)
			switch {
			case sinkErr != nil:
			case result != nil:
				t.count(entries[i].Key, result)
			case item.Stale || item.IsPlaceholder():
				t.unusable++
			default:
				sinkErr = to.put(item)
			}
		})
		if sinkErr != nil {
			return sinkErr
		} else if err != nil {
			return from.blame(err)
		}
		return to.flush()
	})
}

// conclude prints the tally, even after an error, and returns the command's result.
func (t *transfer) conclude(verb string, err error) error {
	counts := map[string]uint64{verb: t.done, "skipped": t.skipped, "vanished": t.vanished, "stale": t.unusable, "failed": t.failed}
	line := fmt.Sprintf("%s %d, skipped %d, vanished %d, stale %d, failed %d", verb, t.done, t.skipped, t.vanished, t.unusable, t.failed)
	var shortfalls []string
	if t.failed > 0 {
		shortfalls = append(shortfalls, fmt.Sprintf("%s could not be %s", plural(t.failed, "item"), verb))
	}
	if t.evicted != nil {
		if counts["evicted"] = *t.evicted; *t.evicted > 0 {
			line += fmt.Sprintf(", evicted %d", *t.evicted)
			shortfalls = append(shortfalls, fmt.Sprintf("the target evicted %d of the %s %s; it needs more memory to hold them all", *t.evicted, plural(t.done, "item"), verb))
		}
	}
	printErr := t.report(counts, line+"\n")
	switch {
	case err != nil:
		return err
	case shortfalls != nil:
		return codedError{exitPartial, errors.New(strings.Join(shortfalls, ", and "))}
	}
	return printErr
}
