package ctl

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/warmshelf/warmshelf/internal/client"
	"github.com/warmshelf/warmshelf/internal/snapshot"
)

var errOnFlash = errors.New("its value is in the server's flash file; dump the running server instead")

type restoreFlags struct {
	selection
	overwrite, check bool
}

func (a *app) restoreCommand() *cobra.Command {
	var f restoreFlags
	command := &cobra.Command{
		Use:   "restore FILE",
		Short: "Store a file's items in a server",
		Long: `Store the items of a dump or a warm-restart file. The whole file is checked before
anything is written. Time since the file was saved counts against each expiry.
If the server evicts some of the items, restore says how many and exits with 6.`,
		Example:           "  warmshelfctl restore cache.snapshot",
		Args:              cobra.MatchAll(arguments(1, 1), refuseDash),
		ValidArgsFunction: completeFiles,
		RunE:              func(command *cobra.Command, args []string) error { return a.restore(command.Context(), args[0], f) },
	}
	f.register(command)
	command.Flags().BoolVar(&f.overwrite, "overwrite", false, "replace keys that the server already has")
	command.Flags().BoolVar(&f.check, "check", false, "only check the file; contact no server")
	return command
}

func (a *app) restore(ctx context.Context, path string, f restoreFlags) error {
	prefix, err := f.parsePrefix()
	if err != nil {
		return err
	}
	s, err := a.oneServer()
	if err != nil {
		return err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file, so it cannot be checked first", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	found, err := a.checkFile(ctx, file)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if f.check {
		return a.reportCheck(path, found)
	}

	if err := s.use(ctx, (*client.Conn).Ping); err != nil {
		return s.blame(err)
	}
	mode := client.Add
	if f.overwrite {
		mode = client.Set
	}
	t := a.newTransfer(f.rate)
	return t.storeIn(ctx, s, mode, "restored", func(to sink) error { return t.replay(ctx, file, found.items, prefix, to) })
}

type checkedFile struct {
	savedAt        int64
	items, onFlash uint64
}

func (a *app) reportCheck(path string, found checkedFile) error {
	fields := map[string]any{"items": found.items, "saved_at": found.savedAt}
	line := fmt.Sprintf("%s is sound: %s, saved %s", escapeText(path), plural(found.items, "item"), formatTime(found.savedAt))
	if found.onFlash > 0 {
		fields["on_flash"] = found.onFlash
		line += fmt.Sprintf("; %d cannot be restored, as their values are in the server's flash file", found.onFlash)
	}
	return a.report(fields, line+"\n")
}

func (a *app) checkFile(ctx context.Context, file *os.File) (checkedFile, error) {
	r, err := snapshot.NewReader(file)
	if err != nil {
		return checkedFile{}, err
	}
	bar := a.startProgress("checking", r.Header().ExpectedItems)
	defer bar.finish()
	var onFlash uint64
	for ctx.Err() == nil {
		record, err := r.Next()
		if err == nil && record.OnFlash {
			onFlash++
		} else if err == nil && record.Encoded {
			_, err = r.PlainValue()
		}
		if errors.Is(err, io.EOF) {
			return checkedFile{r.Header().SavedAt.Unix(), r.Count(), onFlash}, nil
		} else if err != nil {
			return checkedFile{}, err
		}
		if r.Count()%batchItems == 0 {
			bar.add(batchItems)
		}
	}
	return checkedFile{}, ctx.Err()
}

func (t *transfer) replay(ctx context.Context, file *os.File, count uint64, prefix string, to sink) error {
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	r, err := snapshot.NewReader(file)
	if err != nil {
		return err
	}
	bar := t.startProgress("restoring", count)
	defer bar.finish()
	for sent := 0; ; {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return to.flush()
		} else if err != nil {
			return err
		}
		bar.add(1)
		item := client.Item{Key: string(record.Key), Flags: record.Flags, ExpiresAt: deadline(r.Header(), record)}
		if !strings.HasPrefix(item.Key, prefix) {
			continue
		}
		if placeholder := record.State&snapshot.WinSent != 0 && r.ValueLen() == 0; placeholder || record.State&(snapshot.Held|snapshot.Stale) != 0 {
			t.unusable++
			continue
		}
		if record.OnFlash {
			t.count(item.Key, errOnFlash)
			continue
		}
		if sent%t.batchSize() == 0 {
			if err := t.pace.WaitN(ctx, t.batchSize()); err != nil {
				return err
			}
		}
		sent++
		value, err := r.PlainValue()
		if err != nil {
			return err
		}
		item.Value = bytes.Clone(value)
		if err := to.put(item); err != nil {
			return err
		}
	}
}

// deadline is when a saved item ends, by its own expiry or by a pending flush.
func deadline(header snapshot.Header, record *snapshot.Record) time.Time {
	end := header.FlushAt
	if own := time.UnixMilli(record.ExpiresAt); record.ExpiresAt != 0 && (end.IsZero() || own.Before(end)) {
		end = own
	}
	// A clock that is behind the saver's would add the difference to every item.
	if ahead := time.Until(header.SavedAt); ahead > 0 && !end.IsZero() {
		end = end.Add(-ahead)
	}
	return end
}
