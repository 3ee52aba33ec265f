package store

import (
	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
	"github.com/warmshelf/warmshelf/internal/store/record"
	"github.com/warmshelf/warmshelf/internal/store/value"
)

// A value returns from flash at this heat, if it was last read within so many seconds.
const recacheHeat, recacheSeconds = 2, 60

// FlashReads are the values that one client is reading from flash, and its wait for memory. The zero
// value is empty. Its methods belong to whoever serves the client.
type FlashReads struct {
	offload.Reads
	wait      reclaim.Wait
	isStarved bool
}

// Starved reports that the last read could not start because other requests have pinned the memory.
func (l *FlashReads) Starved() bool { return l.isStarved }

// Close gives all reads up. It may be used again afterwards.
func (l *FlashReads) Close() {
	l.isStarved, l.wait = false, reclaim.Wait{}
	l.Reads.Close()
}

// An unpacker gets at the values that are compressed or on flash, for one worker. It makes them
// plain again when they are read often, or when an operation changes a part of them. Operations
// on other values never reach it.
type unpacker struct {
	thread    *items.Thread
	reclaimer *reclaim.Reclaimer
	flash     *offload.Tier // nil without flash
	decoder   value.Decoder
	client    *FlashReads

	hot    items.KeyList // that endBatch makes plain
	random uint32
}

// fromFlash is the stored bytes of a locked stub. The outcomes are OK, OnFlash, after which the
// caller must unlock the key and call read, and NotFound, if the item had to be dropped.
func (u *unpacker) fromFlash(k *Key, e *items.Entry) (*Reader, Status) {
	stored := u.flash.Value(&u.client.Reads, k, e)
	switch {
	case stored != nil:
		return stored, OK
	case !e.IsItem():
		return nil, NotFound
	}
	return nil, OnFlash
}

// findStub is where a key's value lies on flash, if it does.
func (u *unpacker) findStub(k *Key) (entry flash.Entry, found bool) {
	e, _ := u.thread.Lock(k)
	found = e.IsItem() && e.IsStub()
	if found {
		entry = u.flash.EntryOf(k, e)
	}
	e.Unlock()
	return entry, found
}

// read sees to it that a key's value is being read, unless it has left flash meanwhile. The
// outcomes are OnFlash, and Delayed while there is no memory for it.
func (u *unpacker) read(k *Key, why offload.Purpose) Status {
	c := u.client
	c.isStarved = false
	entry, found := u.findStub(k)
	if !found || c.Follow(&entry) {
		return OnFlash
	}
	wanted := offload.PagesToRead(&entry)
	if !admission.IsShortFlashRead(wanted*PageSize) && u.reclaimer.MustWaitToRead(wanted, &c.wait) {
		return u.delay()
	}
	if !u.start(&entry, why) {
		c.isStarved = true
		return u.delay()
	}
	c.Follow(&entry)
	return OnFlash
}

func (u *unpacker) delay() Status {
	countInClass(u.thread, counts.NoClass, counts.DelayedFlashReads)
	return Delayed
}

// readAhead is read for a request further on. It reports whether the client may have more under way.
func (u *unpacker) readAhead(k *Key) (more bool) {
	if !u.client.MayReadAhead() {
		return false
	}
	entry, found := u.findStub(k)
	return !found || u.client.Has(&entry) || u.start(&entry, offload.Ahead)
}

func (u *unpacker) start(entry *flash.Entry, why offload.Purpose) bool {
	table := u.thread.Table()
	read := admission.FlashRead{
		Bytes: int64(offload.PagesToRead(entry)) * PageSize, Limit: table.Limit(),
		Pinned: int64(table.Pool().Pinned()) * PageSize, Unused: int64(table.Pool().Spare()) * PageSize,
		IsAhead: why == offload.Ahead, IsOnlyChange: why == offload.ToChange && u.flash.ReadsToChange() == 0,
	}
	return read.IsAdmitted() && u.flash.Start(u.thread, &u.client.Reads, entry, why)
}

// lockPlain is LockToWrite for an operation that needs the value as it is, unless that is longer
// than some length. It locks the key whatever the outcome, which is OK, NoMemory or OnFlash.
func (u *unpacker) lockPlain(k *Key, morePages, longest int) (e *items.Entry, status Status) {
	t := u.thread
	t.Enter() // so that the pages stay at hand
	e, _ = t.LockToWrite(k, morePages)
	for status == OK && e.IsItem() && e.IsEncoded() && e.ValueLen() <= longest {
		status = u.expand(k, e, false, morePages)
		// To reclaim again could compress the value again, for ever. expand has found what pages it could.
		e, _ = t.Lock(k)
		if e.Record() == nil {
			e.Unlock()
			e, _ = t.LockToWrite(k, morePages)
		}
	}
	t.Leave()
	return e, status
}

// expand makes a locked item's value plain, and unlocks it. It does nothing if the key's value
// changes meanwhile. It leaves the thread the pages for a write, and so many more.
func (u *unpacker) expand(k *Key, e *items.Entry, toMain bool, morePages int) Status {
	t, counter := u.thread, counts.Expansions
	var stored *Reader
	if e.IsStub() {
		var status Status
		stored, status = u.fromFlash(k, e)
		if status != OK {
			e.Unlock()
		}
		switch status {
		case OnFlash:
			return OnFlash
		case NotFound:
			return OK
		}
		counter = counts.Recaches
	}
	copied, block := value.NewBuffer(), value.NewBuffer()
	defer copied.Free()
	defer block.Free()
	var snapshot items.Snapshot
	var source Stream
	e.Snapshot(&snapshot, copied[:0])
	source.OpenSnapshot(&snapshot, stored)
	e.Unlock()

	var plain Draft
	outcome := items.NoPages
	if form, ok := u.decode(&source, &plain, block[:0]); ok {
		t.Reserve(morePages + 2*itemlog.MaxPagesPerRecord)
		outcome = t.Swap(&snapshot, &items.Replacement{Form: form, ToMain: toMain})
	}
	if outcome == items.Done {
		plain.GiveUpChain()
		t.Count(counter, 1)
	}
	t.Discard(&plain)
	source.Close()
	snapshot.Close()
	if outcome == items.NoPages {
		return NoMemory
	}
	return OK
}

// decode puts the whole pages of a value into a draft, and its tail into a buffer. It fails only
// in a cache that may not evict.
func (u *unpacker) decode(source *Stream, plain *Draft, buffer []byte) (form items.Form, ok bool) {
	form.Length = source.Len()
	for source.Len() >= PageSize {
		if !u.thread.WriteNow(plain, u.decoder.AppendBlock(buffer, source)) {
			return form, false
		}
	}
	if source.Len() > 0 {
		form.Tail = u.decoder.AppendBlock(buffer, source)
	}
	form.Chain = plain.Chain()
	return form, true
}

// noteRead picks the hot items that endBatch makes plain. It comes before the read counts as a hit.
func (u *unpacker) noteRead(e *items.Entry) {
	var isHot bool
	heat := e.Record().State().Heat()
	if e.IsStub() {
		isHot = heat >= recacheHeat && e.Idle() < recacheSeconds && u.flash.Settings().RecacheRate != 0
	} else {
		isHot = heat == record.MaxHeat && u.oneIn(u.reclaimer.ReadsPerExpansion(e))
	}
	if isHot {
		u.hot.Add(e.Record().Key())
	}
}

// oneIn is a linear congruential generator, of which the high bits are good enough for sampling.
func (u *unpacker) oneIn(n uint32) bool {
	u.random = u.random*1664525 + 1013904223
	return u.random>>16%n == 0
}

func (u *unpacker) endBatch() {
	if !u.hot.IsEmpty() {
		u.expandHot()
	}
	if u.client != nil {
		u.client.EndBatch()
	}
}

// expandHot puts the items into the main queue's window. They thus displace others from there,
// and evict nothing while compression and flash keep up.
func (u *unpacker) expandHot() {
	t := u.thread
	t.Enter()
	for ; !u.hot.IsEmpty(); u.hot.RemoveFirst() {
		k := t.Table().Key(u.hot.First())
		if !u.mayExpand(&k) {
			continue
		}
		if e, _ := t.Lock(&k); e.IsItem() && e.IsEncoded() {
			u.expand(&k, e, true, 0)
		} else {
			e.Unlock()
		}
	}
	t.Leave()
}

func (u *unpacker) mayExpand(k *Key) bool {
	e, _ := u.thread.Lock(k)
	if !e.IsItem() || !e.IsEncoded() {
		e.Unlock()
		return false
	}
	d := e.Descriptor()
	e.Unlock()
	if d.OnFlash {
		return u.reclaimer.MayRecache(d.Length)
	}
	return u.reclaimer.MayExpand(d.Length)
}
