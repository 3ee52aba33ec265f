package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxFileSize = 256 << 10

	// How many more polls must find a changed file unchanged. A file that is cut between two
	// lines looks just like one that drops members, and only time tells them apart.
	quietPolls       = 1
	quietPollsToDrop = 10
	// At the start there is no list to keep meanwhile, so the wait is short.
	quietAtStart = 250 * time.Millisecond
)

// errSettling is no failure: the file has changed, and may be about to change again.
var errSettling = errors.New("the file has only just changed")

// A memberFile is polled, because notifications miss network file systems and the
// symbolic links that Kubernetes swaps.
type memberFile struct {
	path    string
	options Options

	seen    fileState // at the last poll
	quiet   int       // polls since seen changed
	inPlace bool      // seen was written under this name, and not renamed to it
	polled  bool
	good    *list // the last list that was used
	goodAs  fileState
}

type fileState struct {
	content []byte
	inode   uint64
	changed time.Time // unlike the modification time, a copy or rename cannot keep it old
}

func (s fileState) equal(other fileState) bool {
	return s.inode == other.inode && s.changed.Equal(other.changed) && bytes.Equal(s.content, other.content)
}

func (f *memberFile) read(ctx context.Context, names *resolver) (reading, error) {
	l, err := f.settledList(ctx)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return reading{}, fmt.Errorf("%s: %w", f.path, err)
	}
	got, err := names.locate(ctx, l.members)
	if err != nil {
		return reading{}, fmt.Errorf("%s: %w", f.path, err)
	}
	f.good, f.goodAs, got.written = l, f.seen, f.seen.changed
	return got, nil
}

func (f *memberFile) settledList(ctx context.Context) (*list, error) {
	first := !f.polled
	if err := f.poll(); err != nil {
		return nil, err
	}
	if first {
		sleep(ctx, min(quietAtStart-f.options.Clock.Wall().Sub(f.seen.changed), quietAtStart))
		if err := f.poll(); err != nil {
			return nil, err
		}
	}
	if f.good != nil && bytes.Equal(f.seen.content, f.goodAs.content) {
		return f.good, nil
	} else if f.quiet < quietPolls {
		return nil, errSettling
	}
	l, err := parseList(f.seen.content, f.options.DefaultPort)
	switch {
	case err != nil:
		return nil, err
	case l.endsMidEntry(f.good, f.inPlace):
		return nil, fmt.Errorf("seems cut short at %q; if that is whole, add a line end", l.entries[len(l.entries)-1])
	case f.good != nil && f.inPlace && !l.framed && l.drops(f.good) && f.quiet < quietPollsToDrop:
		return nil, errSettling
	}
	return &l, nil
}

func (f *memberFile) poll() error {
	state, err := readState(f.path)
	if f.polled = true; err == nil && state.equal(f.seen) {
		f.quiet++
		return nil
	}
	// A file that was gone for a moment was not renamed over the old one.
	f.inPlace = state.inode == f.seen.inode || f.seen.changed.IsZero()
	f.seen, f.quiet = state, 0
	return err
}

// CheckFile fails unless path holds a list of members.
func CheckFile(path string, defaultPort uint16) error {
	state, err := readState(path)
	if err == nil {
		_, err = parseList(state.content, defaultPort)
	}
	if err != nil {
		return fmt.Errorf("--cluster-file %q: %w", path, err)
	}
	return nil
}

func readState(path string) (fileState, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0) // a named pipe must not block
	if err != nil {
		return fileState{}, err
	}
	defer file.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		return fileState{}, err
	} else if stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return fileState{}, errors.New("is not a regular file")
	}
	content, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return fileState{}, err
	} else if len(content) > maxFileSize {
		return fileState{}, fmt.Errorf("is larger than %d KiB", maxFileSize>>10)
	}
	return fileState{content, stat.Ino, time.Unix(stat.Ctim.Unix())}, nil
}
