package store

import "github.com/warmshelf/warmshelf/internal/store/eviction"

// A Worker is one thread's access to the store. It is not safe for concurrent use.
type Worker struct {
	store        *Store
	now          moment
	locked       *shard
	stripe       *stripe // held instead of a shard, for light work
	light        lightCounts
	tally        eviction.Tally
	rules        eviction.Rules // as of the last learn
	stock        stock
	writingLarge bool  // holds Store.largeWrite
	importedHeat uint8 // of the last item that Import was given
	item         Item
	entry        entry
	// For values on their way from one record to the next.
	scratch *page
	walked  []location
	_       [64]byte
}

// NewWorker returns a worker that lasts as long as the store.
func (s *Store) NewWorker() *Worker {
	w := &Worker{store: s, stock: stock{pool: &s.pool}, scratch: new(page)}
	w.item.worker = w
	s.workersMu.Lock()
	s.workers = append(s.workers, w)
	s.workersMu.Unlock()
	w.Begin()
	return w
}

func (s *Store) allWorkers() []*Worker {
	s.workersMu.Lock()
	defer s.workersMu.Unlock()
	return s.workers
}

// Begin reads the clock. Call it after requests arrive and before carrying them out.
func (w *Worker) Begin() {
	w.now = w.store.time.now()
	if w.store.PendingFlush().reached(w.now.tick) {
		w.flushIfDue()
	}
	if w.tally.Due() {
		w.learn()
	}
}

// settle ends a request: pages that it freed go back to where other workers find them.
func (w *Worker) settle() {
	w.stock.trim(w.store.stockPages)
	if w.writingLarge {
		w.writingLarge = false
		w.store.largeWrite.Unlock()
	}
}

// Status is the outcome of an operation.
type Status uint8

// The outcomes. Which an operation can have is said where it is declared.
const (
	OK         Status = iota
	NotFound          // there is no such item
	NotStored         // the condition of add, replace, append or prepend was not met
	Exists            // the item has another CAS token
	NotNumeric        // the value is not a counter
	TooLarge          // the value is longer than MaxValue
	NoMemory          // the cache is full and may not evict
	NoRoom            // the value is longer than the caller has room for; nothing happened
)

// findRoom is called, with no lock held, for a change that was short of pages. A change
// that brings no new data may borrow a little, so that it works in a full cache under NoEvict.
func (w *Worker) findRoom(k *Key, pages int, bringsData bool) bool {
	if w.makeRoom(k, pages, !w.store.opts.NoEvict) {
		return true
	}
	pool := &w.store.pool
	if bringsData || pool.spare.Load() <= -overdraftPages || w.stock.count >= pages {
		return false
	}
	pool.lend(&w.stock.pageList, pages-w.stock.count, true)
	return true
}

// change runs attempt under the key's lock, and again with more memory for as long as it
// returns a number of pages that it was short of. It fails only under NoEvict.
func (w *Worker) change(k *Key, bringsData bool, attempt func(*shard, *entry) (short int)) bool {
	return w.retry(k, attempt, func(pages int) bool { return w.findRoom(k, pages, bringsData) })
}

func (w *Worker) retry(k *Key, attempt func(*shard, *entry) (short int), findRoom func(pages int) bool) bool {
	s := w.store.shardOf(k.hash)
	for {
		w.lock(s)
		s.find(k, w.now.tick, &w.entry)
		short := attempt(s, &w.entry)
		w.unlock(s)
		if short == 0 || !findRoom(short) {
			w.settle()
			return short == 0
		}
	}
}
