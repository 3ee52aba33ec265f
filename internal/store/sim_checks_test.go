//go:build !race

package store

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

const simKeys = 20_000

func simKey(n int) []byte {
	return []byte(strconv.Itoa(n) + ":" + strings.Repeat("k", []int{0, 10, 30, 200}[n%7%4]))
}

type simItem struct {
	value  []byte
	expiry Expiry
	cas    uint64 // it stays when the item goes
	exists bool
}

// A simModel is what the store must hold. It is told of each eviction, so every miss needs a cause.
type simModel struct {
	*simulation
	items []simItem

	promised   int64 // the items' size, as the promise to evict nothing reckons it
	inFlight   int   // bytes of the values of requests under way
	hasEvicted bool  // in this step
	pinned     int64 // the most lately
	// Items that have vanished without a word, and reads that had failed before the last restart.
	lost, earlierBadReads int
}

func newSimModel(s *simulation) simModel {
	return simModel{simulation: s, items: make([]simItem, simKeys)}
}

func promisedSize(key int, it *simItem) int64 { return int64(len(simKey(key)) + len(it.value) + 40) }

func (m *simModel) store(key int, it simItem) {
	if it.cas <= m.items[key].cas {
		m.fail("key %d has token %d after %d", key, it.cas, m.items[key].cas)
	}
	m.remove(key)
	it.exists = true
	m.items[key] = it
	m.promised += promisedSize(key, &it)
}

func (m *simModel) remove(key int) {
	if it := &m.items[key]; it.exists {
		m.promised -= promisedSize(key, it)
		*it = simItem{cas: it.cas}
	}
}

func (m *simModel) clear() {
	for key := range m.items {
		m.remove(key)
	}
}

// refused follows memcached: a set that fails leaves no old value.
func (m *simModel) refused(r *request) {
	if !m.setup.NoEvict {
		m.fail("%v is refused by a cache that may evict", r)
	}
	m.checkIsFull("a store is refused", len(m.items[r.key].value))
	if r.verb == "set" {
		m.remove(r.key)
	}
}

// lookUp compares what a worker has found with the model, and returns the item, if there is one.
func (m *simModel) lookUp(key int, wasFound bool, by *Worker) *simItem {
	it := &m.items[key]
	if it.expiry.Reached(by.thread.Now().Tick) {
		m.remove(key)
	}
	switch {
	case wasFound && !it.exists:
		m.fail("key %d is there, although it should be gone", key)
	case wasFound:
		return it
	case it.exists:
		m.lost++
		m.remove(key)
	}
	return nil
}

func (m *simModel) evicted(it *Item) {
	key, _ := strconv.Atoi(strings.Split(string(it.Key()), ":")[0])
	if m.setup.NoEvict {
		m.fail("key %d is evicted from a cache that may not evict", key)
	}
	m.checkIsFull("an item is evicted", 0)
	m.hasEvicted = true
	m.remove(key)
}

// beginStep follows the pinned memory. Threads learn of a fall only when they next publish.
func (m *simModel) beginStep() {
	m.pinned = max(m.simulation.store.Pinned(), m.pinned-PageSize)
	m.hasEvicted = false
}

// checkIsFull fails if the items and the requests under way fit into 85% of the limit. A request
// that is refused may have needed more for a while.
func (m *simModel) checkIsFull(what string, more int) {
	s := m.simulation.store
	needed := m.promised + int64(m.inFlight+more) + max(m.pinned, s.Pinned()) + m.atHand()
	if needed < s.Limit()*85/100 {
		stats := s.Stats()
		m.fail("%s, although %d bytes would fit into %d; items take %d, and the pages are %+v",
			what, needed, s.Limit(), stats.Counts.Total(counts.Bytes), stats.Pages)
	}
}

// forgetExpired leaves those that a sweep may not have reached.
func (m *simModel) forgetExpired() {
	longAgo := m.simulation.store.table.Clock().Now().Tick - expiry.Second/2
	for key := range m.items {
		if m.items[key].expiry.Reached(longAgo) {
			m.remove(key)
		}
	}
}

// atHand is what threads keep whatever the limit: a few free pages, and an open segment. The promises
// are made for caches of 64 MiB and more, in which that is nothing.
func (s *simulation) atHand() int64 {
	const others = 3 // of maintenance, the checks and a restart
	return int64(s.setup.Threads+len(s.movers)+others) * (items.KeptPages + 1) * PageSize
}

func (s *simulation) checkStep() {
	const forRecords = 8 // pages that a thread may take for records when all else is pinned
	usage := s.store.table.Pool().Usage()
	if over := usage.Used - usage.Limit; over > s.store.table.DraftOverdraft()+pages.Overdraft+forRecords {
		s.fail("%d pages are in use beyond the limit of %d", over, usage.Limit)
	}
	if s.steps%500 == 0 {
		s.model.forgetExpired()
		s.checkLosses()
	}
	if s.model.hasEvicted && s.steps%20 == 0 {
		s.checkMemoryIsUsed()
	}
}

// checkMemoryIsUsed follows a step that has evicted. With flash the items need not fit, and yet
// none should go for want of memory while a third of that is waste.
func (s *simulation) checkMemoryIsUsed() {
	stats := s.store.Stats()
	inRecordsAndChains := int64(stats.Pages.Log+stats.Pages.Chains) * PageSize
	waste := inRecordsAndChains - stats.Counts.Total(counts.Bytes)
	if stats.Pages.Free < 4 && waste > s.store.Limit()/3+s.atHand() {
		s.fail("items are evicted beside %d bytes of waste: %+v", waste, stats.Pages)
	}
}

// checkLosses fails unless each item that vanished unseen was counted, and a read had failed.
func (s *simulation) checkLosses() {
	all := s.store.Stats().Counts
	counted := int(all.Total(counts.FlashMisses) + all.Total(counts.LostInCompaction))
	if s.model.lost > counted || (counted > 0 && s.badReads() == s.model.earlierBadReads) {
		s.fail("%d items have vanished, and %d are counted as lost after %d bad reads", s.model.lost, counted, s.badReads())
	}
}

// checkAtRest is for a store that has settled.
func (s *simulation) checkAtRest() {
	s.checkLosses()
	s.checkIsIdle()
	s.checker.Begin()
	if err := verifyStore(s.checker); err != nil {
		s.fail("%v", err)
	}
	stats := s.store.Stats()
	p := stats.Pages
	if p.Index+p.Log+p.Chains+p.Flushed+p.Requests+p.Free != p.Total || s.store.Pinned() != 0 {
		s.fail("the pages are %+v, and %d bytes are pinned", p, s.store.Pinned())
	}
	if s.store.Owed() > 0 && !s.setup.NoEvict {
		s.fail("the cache has yet to shrink by %d bytes", s.store.Owed())
	}
}

// checkIsIdle allows a look at each reminder, and no work.
func (s *simulation) checkIsIdle() {
	const seconds = 3
	work := func() (sum int64) {
		all := s.store.Stats().Counts
		for _, c := range []counts.Counter{counts.MovedBytes, counts.Compressions, counts.Offloads, counts.Rescues, counts.Evicted} {
			sum += all.Total(c)
		}
		return sum
	}
	// What the budget has held back is written as that allows.
	isHeldBack := func() bool { return s.store.Flash() != nil && s.store.Flash().Condition() == flash.OverBudget }
	before, wasHeldBack := work(), isHeldBack()
	steps := s.runFor(seconds * time.Second)
	const looks = (seconds + 1) * 3
	if hasWorked := steps > looks || work() != before; hasWorked && !wasHeldBack && !isHeldBack() {
		s.fail("an idle store took %d steps in %d s, and did %d units of work", steps, seconds, work()-before)
	}
}

// checkLoaded follows a restart, which loses nothing that fits. It may lose values on flash if the
// compression has changed.
func (s *simulation) checkLoaded(keepsFlash bool) {
	m := &s.model
	m.forgetExpired()
	mustKeepAll := keepsFlash && m.promised < s.store.Limit()*85/100 && s.badReads() == m.earlierBadReads
	m.lost, m.earlierBadReads = 0, s.badReads()
	s.checker.Begin()
	var key Key
	for n := range m.items {
		if !m.items[n].exists {
			continue
		}
		s.checker.SetKey(&key, simKey(n))
		var got Fetched
		wasFound := s.checker.Fetch(&key, &Fetch{Room: AnyLength, NoBump: true}, &got) == OK
		if wasFound {
			got.Item.Release()
		}
		m.lookUp(n, wasFound, s.checker)
	}
	if m.lost > 0 && mustKeepAll {
		s.fail("a restart has lost %d items that fit", m.lost)
	}
	m.lost = 0
	if err := verifyStore(s.checker); err != nil {
		s.fail("%v", err)
	}
}

// checkEmptiedCache deletes all items. The cache must then hold as many as a new one.
func (s *simulation) checkEmptiedCache() {
	s.checker.Begin()
	for cursor := new(Cursor); s.checker.Walk(cursor, func(*Item) bool { return true }); {
	}
	s.model.clear()
	s.settle()
	s.checkAtRest()
	s.store.OnEviction(nil)
	s.store.SetFlashSettings(FlashSettings{MinItem: math.MaxInt})

	opts := s.storeOptions()
	fresh, err := New(opts)
	if err != nil {
		s.fail("%v", err)
	}
	defer fresh.Close()
	used, asNew := bytesHeldWhenFull(s.checker), bytesHeldWhenFull(fresh.NewWorker())
	allowed := s.store.Stats().CompressionMemory + s.atHand() + opts.Limit/100
	if used < asNew-allowed {
		s.fail("an emptied cache holds %d bytes, and a new one %d: %+v", used, asNew, s.store.Stats().Pages)
	}
}

// bytesHeldWhenFull fills a cache with values that do not shrink, and returns the bytes that it then holds.
func bytesHeldWhenFull(w *Worker) int64 {
	const size = 4000
	var key Key
	w.Begin()
	for n := range int(w.store.Limit()) * 3 / 2 / size {
		w.SetKey(&key, []byte(name(n)))
		w.Put(&key, &Put{Value: sources()[0][n:][:size]})
	}
	return w.store.Stats().Counts.Total(counts.Bytes)
}
