package snapshot

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/disk"
)

const (
	lockSuffix     = ".lock"
	setAsideSuffix = ".rejected-"
)

var (
	// ErrInUse means that a running server owns the restart file.
	ErrInUse = errors.New("another server is using this restart file")
	// ErrTooOld means that the file was saved longer ago than the maximum age.
	ErrTooOld = errors.New("snapshot is too old")

	errNotLoaded = errors.New("the restart file was not loaded, so saving could destroy it")
)

// RestartFile is a server's exclusive hold on its restart file. Call Open,
// Load, then Save once writes have stopped for good, then Close.
type RestartFile struct {
	path   string
	lock   *os.File
	loaded bool
}

// Open locks path and proves that a snapshot can be written there.
func Open(path string) (*RestartFile, error) {
	path, err := resolve(path)
	if err != nil {
		return nil, err
	}
	if err := checkLockContent(path); err != nil {
		return nil, err
	}
	// The lock has a file of its own, which is never removed: the snapshot comes
	// and goes, and a lock on an unlinked file keeps nobody out.
	lock, err := os.OpenFile(path+lockSuffix, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, explainWrite(path, err)
	}
	f := &RestartFile{path: path, lock: lock}
	if err := f.claim(); err != nil {
		lock.Close()
		return nil, err
	}
	return f, nil
}

func (f *RestartFile) claim() error {
	if err := tryLock(f.lock, unix.LOCK_EX); errors.Is(err, unix.EWOULDBLOCK) {
		return fmt.Errorf("%s: %w", f.path, ErrInUse)
	} else if err != nil {
		return fmt.Errorf("cannot lock %s: %w", f.lock.Name(), err)
	}
	removePartials(f.path)
	// The probe is empty, so that a disk filled by the snapshot itself passes.
	probe, err := createPartial(f.path)
	if err != nil {
		return explainWrite(f.path, err)
	}
	return explainWrite(f.path, errors.Join(os.Remove(probe.Name()), probe.Close(), syncDir(f.path)))
}

// Files are the paths that a server writes whose restart file is at path, temporary ones aside.
func Files(path string) []string {
	return []string{path, disk.FollowLinks(path) + lockSuffix}
}

// Path is the absolute name of the file, with links resolved.
func (f *RestartFile) Path() string { return f.path }

// Outcome is what Load found.
type Outcome struct {
	// Loaded is true if the file was whole and load accepted it.
	Loaded bool
	// Rejected is why a file was not used. The caller must then discard all
	// that load took from it, and start empty.
	Rejected error
	// SetAside is the new name of a rejected file. A file that is merely too
	// old is removed instead, as such files would pile up in normal service, and
	// so is memcached's.
	SetAside string
	// Header is the file's header, if that much could be read.
	Header Header
}

// Load passes the saved cache, if there is one, to load, which may stop before
// the end. A maxAge of 0 accepts any age.
//
// When Load returns nil the file is durably out of use and the server may
// serve. After an error, such as one of load's own, it must not: the file may
// still be there for the next start.
func (f *RestartFile) Load(now time.Time, maxAge time.Duration, load func(*Reader) error) (Outcome, error) {
	outcome, err := f.read(now, maxAge, load)
	if err != nil {
		return outcome, fmt.Errorf("loading %s: %w", f.path, err)
	}
	switch {
	case outcome.Loaded, errors.Is(outcome.Rejected, ErrTooOld), errors.Is(outcome.Rejected, ErrMemcachedFile):
		err = os.Remove(f.path)
	case outcome.Rejected != nil:
		outcome.SetAside, err = f.setAside()
	}
	if err == nil {
		removeMemcachedLeftovers(f.path)
		err = syncDir(f.path)
	}
	if err != nil {
		return outcome, fmt.Errorf("cannot take %s out of use: %w", f.path, err)
	}
	f.loaded = true
	return outcome, nil
}

func (f *RestartFile) read(now time.Time, maxAge time.Duration, load func(*Reader) error) (Outcome, error) {
	file, err := os.Open(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return Outcome{}, nil
	} else if err != nil {
		return rejected(Header{}, err), nil
	}
	defer file.Close()
	r, err := NewReader(file)
	if errors.Is(err, ErrForeign) && isMemcachedFile(f.path) {
		err = ErrMemcachedFile
	}
	if err != nil {
		return rejected(Header{}, err), nil
	}
	if err := checkAge(now.Sub(endOfSave(f.path, r.header)), maxAge); err != nil {
		return rejected(r.header, err), nil
	}
	if err := load(r); err != nil && r.failure() == nil {
		return Outcome{Header: r.header}, err
	}
	if err := r.Verify(); err != nil {
		return rejected(r.header, err), nil
	}
	return Outcome{Loaded: true, Header: r.header}, nil
}

func rejected(header Header, cause error) Outcome {
	return Outcome{Rejected: cause, Header: header}
}

// setAside renames the file to the first free name. The lock keeps other
// servers from taking that name in between.
func (f *RestartFile) setAside() (string, error) {
	for serial := 1; ; serial++ {
		name := fmt.Sprint(f.path, setAsideSuffix, serial)
		if _, err := os.Lstat(name); errors.Is(err, fs.ErrNotExist) {
			return name, os.Rename(f.path, name)
		} else if err != nil {
			return "", err
		}
	}
}

// Save writes the cache as WriteFile does. It refuses unless Load succeeded,
// so that a start that was cut short cannot replace a good file with a part of it.
func (f *RestartFile) Save(header Header, fill func(*Writer) error) error {
	if !f.loaded {
		return explainWrite(f.path, errNotLoaded)
	}
	return replace(f.path, header, fill)
}

// Close lets another server use the path.
func (f *RestartFile) Close() error {
	f.loaded = false
	return f.lock.Close()
}
