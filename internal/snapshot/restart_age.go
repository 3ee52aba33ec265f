package snapshot

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// A file's age counts from the end of its save, or else a long save would use up the maximum age.
// The header is written first and cannot hold that time, so the lock file does, beside the header's
// time to tell which save it belongs to. The file's own date lost: a copy would look new.
const (
	saveNoteStart = "save began "
	saveNote      = saveNoteStart + "%d ended %d\n" // Unix milliseconds
)

// NoteEnd records when the save with this header ended. Without it the age counts from the start.
func (f *RestartFile) NoteEnd(header Header, ended time.Time) error {
	if _, err := f.lock.WriteAt(fmt.Appendf(nil, saveNote, header.SavedAt.UnixMilli(), ended.UnixMilli()), 0); err != nil {
		return err
	}
	return f.lock.Sync()
}

// checkLockContent keeps NoteEnd from overwriting another program's file that has the lock's name.
func checkLockContent(path string) error {
	lock, _ := openRegular(path + lockSuffix)
	if lock == nil {
		return nil
	}
	defer lock.Close()
	start := make([]byte, len(saveNoteStart))
	n, _ := io.ReadFull(lock, start)
	// A power failure can leave zeroes in the place of a note.
	if strings.HasPrefix(saveNoteStart, strings.TrimRight(string(start[:n]), "\x00")) {
		return nil
	}
	return fmt.Errorf("%s holds other data, and cannot be the lock of %s; name another file, or remove this one", lock.Name(), path)
}

func endOfSave(path string, header Header) time.Time {
	lock, _ := openRegular(path + lockSuffix)
	if lock == nil {
		return header.SavedAt
	}
	defer lock.Close()
	var began, ended int64
	if _, err := fmt.Fscanf(lock, saveNote, &began, &ended); err != nil || began != header.SavedAt.UnixMilli() || ended < began {
		return header.SavedAt
	}
	return time.UnixMilli(ended)
}

func checkAge(age, maxAge time.Duration) error {
	switch {
	case maxAge <= 0 || age.Abs() <= maxAge:
		return nil
	case age < 0:
		return fmt.Errorf("%w: its age is unknown, as it is dated %v ahead of the clock", ErrTooOld, age.Abs().Round(time.Millisecond))
	}
	return fmt.Errorf("%w: saved %v ago, and the limit is %v", ErrTooOld, age.Round(time.Millisecond), maxAge)
}
