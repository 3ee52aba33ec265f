package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/slow"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

var le = binary.LittleEndian

// valueOf has another length for each version, and says which key and version it is.
func valueOf(key int, version uint64) []byte {
	words := 1 + int(version*2654435761>>8)%[]int{4, 60, 300, 4000}[key%4]
	head := le.AppendUint64(le.AppendUint64(nil, uint64(key)), version)
	if key/4%2 == 0 {
		return bytes.Repeat(head, words)
	}
	return append(head, valuetest.Text(int(version/2000), key, 16*words)...)
}

// Each thread overwrites its own keys with rising versions and reads everybody's, partly through
// pins that it keeps open. Meanwhile items are evicted, expire and are flushed, and waves of tiny
// items make the index split and merge. Values are compressed, and their schema keeps changing.
func TestThreadsSeeOnlyWholeAndRisingVersions(t *testing.T) {
	slow.Test(t)
	for _, threads := range []int{1, 2, 4, 16} {
		t.Run(fmt.Sprint(threads, " threads"), func(t *testing.T) {
			f := newFixture(t, Options{Limit: 2 * mib, Threads: threads, Compression: FastCompression})
			f.runUsers(threads, 120_000)
			f.verify()
		})
	}
	for _, threads := range []int{2, 8} {
		t.Run(fmt.Sprint(threads, " threads, with flash"), func(t *testing.T) {
			f := newFixture(t, withFlash(t, Options{Limit: 2 * mib, Threads: threads, Compression: FastCompression}, 2*mib))
			stop, err := f.store.ServeFlash(4)
			if err != nil {
				t.Fatal(err)
			}
			f.runUsers(threads, 40_000)
			if stop(); f.total(counts.FlashHits) == 0 || f.total(counts.FlashMisses) > 0 {
				t.Errorf("%d hits on flash, and %d misses", f.total(counts.FlashHits), f.total(counts.FlashMisses))
			}
			f.verify()
		})
	}
}

func (f *fixture) runUsers(threads, steps int) {
	users, seed := make([]*user, threads), newRand(f.t).Uint64()
	var running sync.WaitGroup
	for id := range users {
		users[id] = &user{fixture: f.another(), rand: rand.New(rand.NewPCG(seed, uint64(id))), id: id, threads: threads}
		running.Go(func() { users[id].run(steps / threads) })
	}
	running.Wait()
	var gets int64
	for _, u := range users {
		gets += u.gets
	}
	if got := f.total(counts.GetHits) + f.total(counts.GetMisses); got != gets || f.total(counts.Evicted) == 0 || f.total(counts.Compressions) == 0 {
		f.t.Errorf("%d of %d gets were counted, %d evictions and %d compressions", got, gets, f.total(counts.Evicted), f.total(counts.Compressions))
	}
}

const sharedKeys = 1600

type user struct {
	*fixture
	rand        *rand.Rand
	id, threads int
	gets        int64
	lastVersion [sharedKeys]uint64
	lastCAS     [sharedKeys]uint64
	pinned      Reader
	pinnedBytes []byte
}

func (u *user) run(steps int) {
	defer u.checkPin()
	for step := uint64(1); step <= uint64(steps) && !u.t.Failed(); step++ {
		if step%16 == 0 {
			u.EndBatch()
			u.Begin()
			u.BeginBatch(nil)
		}
		key := u.rand.IntN(sharedKeys)
		switch n := u.rand.IntN(100_000); {
		case n < 2:
			u.Flush(Past)
		case n < 10:
			u.wave()
		case n < 500:
			u.clock.Advance(100 * time.Millisecond)
			u.maintain()
		case n < 1000:
			u.Sample(func(it *Item) {
				if !it.entry.IsStub() {
					it.AppendValue(nil)
				}
			})
		case n < 3000:
			u.Delete(u.key(name(key)), &Delete{})
		case n < 50_000:
			u.write(key/u.threads*u.threads+u.id, step)
		default:
			u.read(key)
		}
	}
	u.EndBatch()
}

func (u *user) wave() {
	const tiny = 8000
	first := sharedKeys + u.id*tiny
	u.fill(first, tiny, 0, 0)
	for i := range tiny {
		u.Delete(u.key(name(first+i)), &Delete{})
	}
}

func (u *user) write(key int, version uint64) {
	result := u.putWaiting(name(key), &Put{Value: valueOf(key, version), Expiry: u.Expiry(u.rand.Int64N(3))})
	if result.Status != OK || result.CAS <= u.lastCAS[key] {
		u.t.Errorf("key %d: status %d, token %d after %d", key, result.Status, result.CAS, u.lastCAS[key])
	}
	u.lastCAS[key], u.lastVersion[key] = result.CAS, version
}

func (u *user) read(key int) {
	u.gets++
	it, _, status := u.Get(u.key(name(key)), PageSize)
	for u.awaitsFlash(status) {
		it, _, status = u.Get(u.key(name(key)), PageSize)
	}
	if status != OK {
		return
	}
	got, token := it.AppendValue(nil), it.CAS()
	if len(got) >= PageSize && !it.Compressed() && u.rand.IntN(8) == 0 {
		u.checkPin()
		u.pinned = it.Pin()
		u.pinnedBytes = got[:u.pinned.Len()]
	}
	it.Release()
	version := le.Uint64(got[8:])
	if version < u.lastVersion[key] || token < u.lastCAS[key] || !bytes.Equal(got, valueOf(key, version)) {
		u.t.Errorf("key %d: got %d bytes of version %d after version %d", key, len(got), version, u.lastVersion[key])
	}
	u.lastVersion[key], u.lastCAS[key] = version, token
}

func (u *user) checkPin() {
	if got := make([]byte, u.pinned.Len()); !bytes.Equal(got[:u.pinned.Copy(got)], u.pinnedBytes) {
		u.t.Error("a pinned value has changed")
	}
	u.pinnedBytes = nil
}

// The counter changes its length, and is deleted and made anew, so its record keeps moving.
func TestTokensOfOneKeyRiseWhicheverThreadWritesIt(t *testing.T) {
	f := newFixture(t, Options{Limit: 2 * mib})
	var mu sync.Mutex
	var last uint64
	var running sync.WaitGroup
	for range 4 {
		me := f.another()
		running.Go(func() {
			for i := range 5000 {
				me.set(name(rand.IntN(100)), nil, 0)
				mu.Lock()
				if i%3 == 0 {
					me.Delete(me.key("counter"), &Delete{})
				}
				got := me.Count(me.key("counter"), &Delta{Amount: 7, Create: true})
				if got.CAS <= last {
					t.Errorf("token %d after %d", got.CAS, last)
				}
				last = got.CAS
				mu.Unlock()
			}
		})
	}
	running.Wait()
}

func TestOneWorkerUsesAllMemoryAndAnIdleOnesItemsAgeAndExpire(t *testing.T) {
	f := newFixture(t, Options{Limit: 8 * mib})
	idle, brief := f.another(), f.another()
	idle.fill(0, 10, 100, 0)
	brief.fill(10, 10, 100, 1)
	f.advance(2 * time.Second)
	if f.tidy(); f.total(counts.Items) != 10 {
		t.Fatalf("%d items are left, of which 10 have no expiry", f.total(counts.Items))
	}
	idle.fill(0, 10, 101, 0)
	f.fill(100, 30_000, 1000, 0)
	if f.verify(); f.total(counts.Bytes) < 8*mib*9/10 {
		t.Fatalf("one worker holds %d bytes", f.total(counts.Bytes))
	}
	idle.fill(20, 10, 1000, 0)
	if f.fill(100_000, 12_000, 1000, 0); f.present(20, 10) != 0 {
		t.Fatal("an idle worker's items are never evicted")
	}
}

// upload stores a value as the server stores one that is longer than a read. A Put of all of it
// could not wait, and would overdraw the pool by whatever other threads have yet to free.
func (f *fixture) upload(name string, value []byte) Status {
	var d Draft
	for d.Len() < len(value) {
		if _, status := f.Write(&d, value[d.Len():]); status == Delayed {
			runtime.Gosched()
		} else if status != OK {
			return status
		}
	}
	return f.Put(f.key(name), &Put{Draft: &d}).Status
}

func TestLargeWritersTogetherStayWithinTheLimit(t *testing.T) {
	f, value := newFixture(t, Options{Limit: 16 * mib}), make([]byte, 3*mib)
	var writers sync.WaitGroup
	for writer := range 4 {
		me := f.another()
		writers.Go(func() {
			for i := range 20 {
				if status := me.upload(name(20*writer+i), value); status != OK {
					t.Errorf("status %d", status)
				}
			}
		})
	}
	writers.Wait()
	const forRecords = 4 * itemlog.MaxPagesPerRecord
	if usage := f.store.table.Pool().Usage(); usage.Resident > usage.Limit+f.store.table.DraftOverdraft()+forRecords {
		t.Fatalf("%d pages were touched, with a limit of %d", usage.Resident, usage.Limit)
	}
}
