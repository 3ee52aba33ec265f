package ctl

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/warmshelf/warmshelf/internal/client"
	"github.com/warmshelf/warmshelf/internal/snapshot"
)

func (a *app) dumpCommand() *cobra.Command {
	var selection selection
	var force bool
	command := &cobra.Command{
		Use:   "dump FILE",
		Short: "Save a live server's items to a file",
		Long: `Save items to a file in the warm-restart format, with mode 0600. The file appears
only when it is complete, so a failed dump leaves an earlier one intact. A file
that holds something other than a dump is replaced only with --force.`,
		Example:           "  warmshelfctl dump cache.snapshot",
		Args:              cobra.MatchAll(arguments(1, 1), refuseDash),
		ValidArgsFunction: completeFiles,
		RunE: func(command *cobra.Command, args []string) error {
			return a.dump(command.Context(), args[0], selection, force)
		},
	}
	selection.register(command)
	command.Flags().BoolVarP(&force, "force", "f", false, "replace FILE even if it is not a dump")
	return command
}

func refuseDash(command *cobra.Command, args []string) error {
	if args[0] == "-" {
		return usageError("%s needs a regular file, not standard input or output", command.Name())
	}
	return nil
}

func (a *app) dump(ctx context.Context, path string, selection selection, force bool) error {
	prefix, err := selection.parsePrefix()
	if err != nil {
		return err
	}
	s, err := a.oneServer()
	if err != nil {
		return err
	}
	if err := checkReplaceable(path, force); err != nil {
		return err
	}
	from, err := a.openSource(ctx, s, prefix)
	if err != nil {
		return err
	}
	defer from.keys.close()
	t := a.newTransfer(selection.rate)
	header := snapshot.Header{SavedAt: time.Now(), ExpectedItems: from.keys.count}
	if err := snapshot.WriteFile(path, header, func(w *snapshot.Writer) error {
		if err := t.drain(ctx, "dumping", from, fileSink{t, w}); err != nil {
			return err
		}
		if t.failed > 0 {
			return codedError{exitRefused, fmt.Errorf("%s could not be read", plural(t.failed, "item"))}
		}
		return checkReplaceable(path, force) // again, since a dump can take hours
	}); err != nil {
		return err
	}
	return t.conclude("dumped", nil)
}

// checkReplaceable allows an empty file, which is how mktemp hands one over, and a snapshot in any condition.
func checkReplaceable(path string, force bool) error {
	if info, err := os.Stat(path); force || err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil // there is nothing to lose, or snapshot.WriteFile refuses the path
	}
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		_, err = snapshot.NewReader(file)
	}
	switch {
	case err == nil, errors.Is(err, snapshot.ErrTruncated), errors.Is(err, snapshot.ErrDamaged), errors.Is(err, snapshot.ErrNewer):
		return nil
	case errors.Is(err, snapshot.ErrForeign):
		return fmt.Errorf("%s exists and is not a dump; --force replaces it", path)
	}
	return fmt.Errorf("cannot tell whether %s is a dump (%w); --force replaces it", path, err)
}

// fileSink writes items to a snapshot, without CAS tokens: those mean something
// only to the server that issued them.
type fileSink struct {
	*transfer
	w *snapshot.Writer
}

func (s fileSink) put(item client.Item) error {
	record := snapshot.Record{Key: []byte(item.Key), Flags: item.Flags}
	if !item.ExpiresAt.IsZero() {
		record.ExpiresAt = item.ExpiresAt.UnixMilli()
	}
	s.done++
	return s.w.Write(&record, item.Value)
}

func (fileSink) flush() error { return nil }
