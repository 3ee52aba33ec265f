package flash

import "time"

// A budget spreads the bytes of a day over it. Up to an hour's share may be written at once.
type budget struct {
	daily  int64
	debt   float64
	paidAt time.Duration
}

func (b *budget) allows(now time.Duration) bool {
	b.debt, b.paidAt = max(0, b.debt-float64(b.daily)*(now-b.paidAt).Hours()/24), now
	return b.daily == 0 || b.debt < float64(b.daily)/24
}

// A Condition says whether the device takes writes.
type Condition uint8

// The conditions.
const (
	Writable Condition = iota
	OverBudget
	Failing
)

// Condition is how things stand now.
func (d *Device) Condition() Condition {
	if d.pausedUntil.Load() == 0 && d.opts.DailyWrites == 0 {
		return Writable
	}
	now := d.opts.Clock.Elapsed()
	if now < time.Duration(d.pausedUntil.Load()) {
		return Failing
	}
	if d.opts.DailyWrites == 0 {
		return Writable
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.budget.allows(now) {
		return OverBudget
	}
	return Writable
}

func (d *Device) spend(bytes int) {
	d.Counts.BytesWritten.Add(int64(bytes))
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.budget.daily > 0 {
		d.budget.debt += float64(bytes)
	}
}
