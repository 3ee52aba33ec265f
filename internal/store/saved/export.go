// Package saved turns a cache into the records of a snapshot, and back.
package saved

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// marks are the same in a record and in a snapshot, but for their bits.
var marks = [...]struct {
	inRecord   record.State
	inSnapshot snapshot.State
}{
	{record.Hold, snapshot.Held}, {record.Stale, snapshot.Stale}, {record.Won, snapshot.WinSent}, {record.Fetched, snapshot.Fetched},
}

// An Exporter saves a cache that no request changes any more.
type Exporter struct {
	sources *reclaim.Sources
	device  *flash.Device // nil without flash
	thread  *items.Thread
	times   expiry.Timeline
	header  snapshot.Header

	pieces [][]byte
}

// NewExporter takes the cache as it is now.
func NewExporter(sources *reclaim.Sources, device *flash.Device) *Exporter {
	table := sources.Table
	x := &Exporter{sources: sources, device: device, thread: sources.NewReclaimer().Thread(), times: table.Clock().Timeline()}
	var all counts.ClassCounts
	table.Counts(&all)
	encoded := table.Encoded()
	x.header = snapshot.Header{
		SavedAt: table.Clock().Wall(), NextCAS: table.LastCAS() + 1,
		ExpectedItems: uint64(all.Total(counts.Items)), HasEncoded: encoded.Compressed.Items+encoded.OnFlash.Items > 0,
	}
	if sources.Compressors != nil && x.header.HasEncoded {
		for _, dictionary := range sources.Compressors.Library().All {
			x.header.HasCodes = x.header.HasCodes || dictionary.Codes() != nil
		}
	}
	if at := table.PendingFlush(); at != expiry.Never {
		x.header.FlushAt = time.UnixMilli(x.times.UnixMilli(at))
	}
	return x
}

// Header is that of the snapshot.
func (x *Exporter) Header() snapshot.Header { return x.header }

// SaveFlash makes the values on flash last, and returns their state for WritePreamble. That is
// nil if there are none, or if they cannot be kept.
func (x *Exporter) SaveFlash() ([]byte, error) {
	if x.sources.Table.Encoded().OnFlash.Items == 0 {
		return nil, nil
	}
	return x.device.Save()
}

// WritePreamble writes what comes before the records. A failure is final, and comes again with them.
func (x *Exporter) WritePreamble(out *snapshot.Writer, flashState []byte) {
	if compressors := x.sources.Compressors; compressors != nil && x.header.HasEncoded {
		for number, dictionary := range compressors.Library().All {
			_ = out.WriteDictionary(number, dictionary)
		}
	}
	_ = out.WriteFlashState(flashState)
}

// A Visitor is given a record and the pieces of its stored bytes, which are good until it returns.
type Visitor func(r *snapshot.Record, value ...[]byte) error

// Export shows visit every item and hold: the hottest first, and the oldest first among equals.
// All other threads wait meanwhile.
func (x *Exporter) Export(visit Visitor) (err error) {
	x.thread.ReadClock()
	items.Stop(x.thread, func(stopped items.Stopped) {
		// The first pass notes which segments hold which heats, so that later passes skip the others.
		heats := make([]uint8, x.sources.Table.Pool().Touched())
		for heat := record.MaxHeat; heat >= 0 && err == nil; heat-- {
			err = x.exportHeat(stopped, uint8(heat), heats, visit)
		}
	})
	return err
}

func (x *Exporter) exportHeat(stopped items.Stopped, heat uint8, heats []uint8, visit Visitor) error {
	var described snapshot.Record
	for _, queue := range []eviction.Queue{eviction.Main, eviction.Small} {
		for seg := range x.sources.Table.Log().Segments(queue) {
			if hasNone := heat < record.MaxHeat && heats[seg.ID]>>heat&1 == 0; hasNone {
				continue
			}
			for e := range stopped.Records(seg) {
				its := min(record.MaxHeat, e.Record().State().Heat()+uint8(queue)) // a place in the main queue stands for one hit
				heats[seg.ID] |= 1 << its
				if its != heat || e.HasExpiredBy(0) {
					continue
				}
				described = x.describe(e, heat)
				if err := visit(&described, x.storedBytes(e)...); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (x *Exporter) describe(e *items.Entry, heat uint8) snapshot.Record {
	r := e.Record()
	described := snapshot.Record{
		Key: r.Key(), Flags: r.Flags(), ExpiresAt: x.times.UnixMilli(expiry.Of(r)), CAS: r.CAS(),
		LastAccess: x.header.SavedAt.Unix() - int64(e.Idle()), Heat: heat, Encoded: e.IsEncoded(), OnFlash: e.IsStub(),
	}
	for _, mark := range marks {
		if r.Is(mark.inRecord) {
			described.State |= mark.inSnapshot
		}
	}
	return described
}

func (x *Exporter) storedBytes(e *items.Entry) [][]byte {
	r := e.Record()
	tail := e.Tail(r.Footprint())
	x.pieces = append(x.sources.Table.Pool().Pieces(x.pieces[:0], r.Chain()), tail.First, tail.Rest)
	return x.pieces
}
