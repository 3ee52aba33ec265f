package snapshot

import (
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A Forecast is how a save would go now.
type Forecast struct {
	Needed, Free int64
	Trims        bool  // if it does not fit, it leaves the coldest items out and does not fail
	Err          error // why nothing can be written
}

// Fits reports whether every item would be saved.
func (f Forecast) Fits() bool { return f.Err == nil && f.Needed <= usable(f.Free) }

// Forecast is for so many items, whose keys and values take so many bytes.
func (f *RestartFile) Forecast(items, bytes, memoryLimit int64) Forecast {
	records := items*recordHeadLen + bytes
	const fixed = 3*frameLen + headerLen + endLen
	forecast := Forecast{Needed: fixed + records + (records/maxPayload+1)*frameLen}
	if forecast.Err = checkDirectory(f.path); forecast.Err == nil {
		forecast.Free, forecast.Err = freeSpace(f.path)
	}
	forecast.Trims = mayTrim(forecast.Free, memoryLimit)
	return forecast
}

// checkDirectory fails unless a file could be made beside path.
func checkDirectory(path string) error {
	if err := unix.Access(filepath.Dir(path), unix.R_OK|unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("directory %s: %w", filepath.Dir(path), err)
	}
	return nil
}
