package saved

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
)

// A Report is what Load has met.
type Report struct {
	Holds uint64 // records that are no items

	FlashDiffers      bool // the files are not those that were saved, so their values are left out
	LeftOutCompressed bool // values on flash, whose dictionaries this cache cannot take
}

// Load imports all records of a snapshot. It calls onRecord for each, and gives up if that fails.
func (im *Importer) Load(in *snapshot.Reader, onRecord func() error) (report Report, err error) {
	header := in.Header()
	im.times.NotBefore(header.SavedAt) // a clock that was set back must not lengthen any life
	im.resumeTokens(header)
	flushAt := im.flushTime(header.FlushAt)
	if flushAt == expiry.Past {
		return report, nil
	}
	if flushAt != expiry.Never {
		defer im.thread.Flush(flushAt) // last, so that it takes every item even if it falls due meanwhile
	}
	var keepsCompressed bool
	for {
		r, err := in.Next()
		if errors.Is(err, io.EOF) {
			report.LeftOutCompressed = im.leftOutCompressed && !report.FlashDiffers
			return report, nil
		}
		if err == nil {
			err = onRecord()
		}
		if err != nil {
			return report, err
		}
		if in.Count() == 1 { // the preamble has been read
			keepsCompressed = header.HasEncoded && im.ImportDictionaries(in.Dictionaries())
			report.FlashDiffers = !im.resumeFlash(in.FlashState())
		}
		if err := im.importNext(in, r, keepsCompressed); err != nil {
			return report, err
		}
		if r.State&snapshot.Held != 0 && im.times.Expiry(r.ExpiresAt) != expiry.Past {
			report.Holds++
		}
	}
}

func (im *Importer) flushTime(at time.Time) expiry.Tick {
	if at.IsZero() {
		return expiry.Never
	}
	return im.times.Expiry(at.UnixMilli())
}

// ImportDictionaries comes before the first Import. It reports whether compressed values can stay
// as they are. They cannot with compression off, or in a much smaller cache.
func (im *Importer) ImportDictionaries(dictionaries []snapshot.Dictionary) bool {
	compressors := im.reclaimer.Compressors
	if compressors == nil || len(dictionaries) > compressors.Library().Capacity() {
		return false
	}
	im.hasDictionary[encoded.NoDictionary] = true
	for _, d := range dictionaries {
		compressors.Start()
		compressors.Library().Add(d.Number, d.Dictionary)
		im.hasDictionary[d.Number] = true
	}
	return true
}

// resumeFlash reports whether the files are those that were saved, if any were.
func (im *Importer) resumeFlash(state []byte) bool {
	return state == nil || (im.device != nil && im.device.Resume(state))
}

// importNext decodes a compressed value that cannot stay as it is. The cache may then compress it anew.
func (im *Importer) importNext(in *snapshot.Reader, r *snapshot.Record, keepsCompressed bool) error {
	if !r.Encoded || r.OnFlash || keepsCompressed {
		return im.Import(r, in, in.ValueLen())
	}
	plain, err := in.PlainValue()
	if err != nil {
		return err
	}
	decoded := *r
	decoded.Encoded = false
	return im.Import(&decoded, bytes.NewReader(plain), len(plain))
}
