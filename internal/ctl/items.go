package ctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/warmshelf/warmshelf/internal/client"
	"github.com/warmshelf/warmshelf/internal/duration"
)

// keyParser reads keys and prefixes from the command line.
type keyParser struct{ escaped bool }

func (p *keyParser) register(command *cobra.Command) {
	command.Flags().BoolVarP(&p.escaped, "escaped", "e", false, `read \xNN in a key or prefix as one byte, as keys prints it`)
}

func (p *keyParser) parse(argument string) (key string, err error) {
	if key = argument; p.escaped {
		if key, err = unescapeKey(argument); err != nil {
			return "", err
		}
	}
	if err := client.CheckKey(key); err != nil {
		return "", usageError("%w", err)
	}
	return key, nil
}

func (a *app) getCommand() *cobra.Command {
	var keys keyParser
	command := &cobra.Command{
		Use:   "get KEY",
		Short: "Print an item's value",
		Long: `Print an item's value: byte for byte into a pipe or file, and with control bytes
escaped on a terminal. --json adds its flags, seconds left and CAS token.`,
		Example: "  warmshelfctl get user:42\n  warmshelfctl get avatar:42 > avatar.png",
		Args:    arguments(1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			key, err := keys.parse(args[0])
			if err != nil {
				return err
			}
			s, err := a.oneServer()
			if err != nil {
				return err
			}
			item, err := getItem(command.Context(), s, key)
			if err != nil {
				return s.blame(err)
			}
			return a.printItem(item)
		},
	}
	keys.register(command)
	return command
}

func getItem(ctx context.Context, s server, key string) (item client.Item, err error) {
	var metaFailed bool
	err = s.use(ctx, func(conn *client.Conn) (err error) {
		item, err = conn.Get(key)
		metaFailed = errors.Is(err, client.ErrClosed) || client.IsUnknownCommand(err)
		return err
	})
	if metaFailed && !s.options.SASL { // as it does at a proxy
		if retry := s.use(ctx, func(conn *client.Conn) (err error) {
			item, err = conn.GetClassic(key)
			return err
		}); !errors.Is(retry, client.ErrUnsupported) {
			err = retry
		}
	}
	if err == nil && item.IsPlaceholder() {
		err = fmt.Errorf("%w: a client is computing its value", client.ErrNotFound)
	}
	return item, err
}

func (a *app) printItem(item client.Item) (err error) {
	if a.json {
		report := struct {
			keyJSON
			Value       *string `json:"value,omitempty"`
			ValueBase64 []byte  `json:"value_base64,omitempty"`
			Flags       uint32  `json:"flags"`
			TTL         *int64  `json:"ttl,omitempty"`
			CAS         uint64  `json:"cas,omitempty"`
			Stale       bool    `json:"stale,omitempty"`
		}{describeKey(item.Key), nil, item.Value, item.Flags, item.TTL, item.CAS, item.Stale}
		if utf8.Valid(item.Value) {
			report.Value, report.ValueBase64 = new(string(item.Value)), nil
		}
		return writeJSON(a.Out, report)
	}
	if item.Stale {
		a.warn("this value is marked stale")
	}
	if _, ok := terminal(a.Out); ok {
		_, err = fmt.Fprintln(a.Out, strings.TrimSuffix(escapeValue(item.Value), "\n"))
	} else {
		_, err = a.Out.Write(item.Value)
	}
	return err
}

type setFlags struct {
	keys  keyParser
	ttl   string
	flags uint32
	file  string
	add   bool
}

func (a *app) setCommand() *cobra.Command {
	var f setFlags
	command := &cobra.Command{
		Use:     "set KEY [VALUE]",
		Short:   "Store an item",
		Long:    "Store an item. Without VALUE or --file, the value is standard input.",
		Example: "  warmshelfctl set greeting hello --ttl 10m\n  warmshelfctl set avatar:42 < avatar.png",
		Args:    arguments(1, 2),
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("file") && f.file == "" {
				return usageError("--file is empty") // or else an unset shell variable would store an empty value
			}
			return a.set(command.Context(), f, args)
		},
	}
	f.keys.register(command)
	command.Flags().StringVar(&f.ttl, "ttl", "0", "expire after this `time`: seconds, or a duration such as 1h30m; 0 is never")
	command.Flags().Uint32Var(&f.flags, "flags", 0, "the item's client flags, a 32-bit `number`")
	command.Flags().StringVar(&f.file, "file", "", "read the value from this `file`")
	command.Flags().BoolVar(&f.add, "add", false, "store only if the key is absent")
	return command
}

func (a *app) set(ctx context.Context, f setFlags, args []string) (err error) {
	item := client.Item{Flags: f.flags}
	if item.Key, err = f.keys.parse(args[0]); err != nil {
		return err
	}
	ttl, err := parseTTL(f.ttl)
	if err != nil {
		return err
	}
	s, err := a.oneServer()
	if err != nil {
		return err
	}
	if item.Value, err = a.readValue(ctx, f.file, args[1:]); err != nil {
		return err
	}
	if latest := int64(math.MaxInt32); time.Now().Add(ttl).Unix() > latest {
		a.warn("the item will expire at %s, the latest time that the protocol can express", formatTime(latest))
	}
	mode := client.Set
	if f.add {
		mode = client.Add
	}
	if err := s.use(ctx, func(conn *client.Conn) error { return conn.Put(mode, item, ttl) }); err != nil || !a.json {
		return s.blame(err)
	}
	return writeJSON(a.Out, struct {
		keyJSON
		Stored bool `json:"stored"`
	}{describeKey(item.Key), true})
}

func parseTTL(text string) (time.Duration, error) {
	ttl, err := duration.Parse(text)
	if err != nil || ttl < 0 || ttl%time.Second != 0 || ttl > math.MaxInt32*time.Second {
		return 0, usageError("--ttl %q is not a whole number of seconds, such as 90 or 1h30m", text)
	}
	return ttl, nil
}

func (a *app) readValue(ctx context.Context, path string, given []string) ([]byte, error) {
	in := a.In
	switch {
	case len(given) > 0 && path != "":
		return nil, usageError("give VALUE or --file, not both")
	case len(given) > 0:
		return []byte(given[0]), nil
	case path != "":
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		in = file
	}
	if _, ok := terminal(in); ok {
		a.warn("type the value, then Ctrl-D")
	}
	// A read of standard input cannot be cancelled, so it is left behind.
	var value []byte
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = io.ReadAll(io.LimitReader(in, client.MaxValueLen+1))
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		if len(value) > client.MaxValueLen {
			return nil, usageError("the value is larger than 1 GiB")
		}
		return value, err
	}
}
