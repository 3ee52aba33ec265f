package flash

import (
	"cmp"
	"math/bits"
)

func usableSize(f *file) int64 { return f.usable }
func wantedSize(f *file) int64 { return f.wanted }

// layOut divides the files into regions, as if each had the size that sizeOf gives. A region
// that does not lie within the usable part of its file is absent. A regionSize of zero is chosen here.
func (d *Device) layOut(sizeOf func(*file) int64, regionSize int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, f := range d.files {
		f.size = sizeOf(f)
	}
	d.regionSize = cmp.Or(regionSize, d.chooseRegionSize())
	count := 0
	for _, f := range d.files {
		f.firstRegion = count
		f.regions = int(f.size / d.regionSize)
		count += f.regions
	}
	d.regions = make([]region, count)
	d.present = count
	for _, f := range d.files {
		for i := range f.regions {
			r := &d.regions[f.firstRegion+i]
			r.file = f
			if int64(i+1)*d.regionSize > f.usable {
				r.state = absent
				d.present--
			}
		}
	}
}

func (d *Device) chooseRegionSize() int64 {
	var total int64
	for _, f := range d.files {
		total += f.size
	}
	size := floorToPowerOfTwo(d.opts.RegionSize)
	if size == 0 {
		size = min(floorToPowerOfTwo(total/usualRegions), maxRegion)
	}
	// The end of a region is lost if the next value does not fit there.
	size = max(size, floorToPowerOfTwo(8*int64(d.opts.MaxValue)))
	size = min(size, floorToPowerOfTwo(total/leastRegions), 1<<30)
	for _, f := range d.files {
		size = min(size, floorToPowerOfTwo(f.size))
	}
	return max(size, minRegion, 2*floorToPowerOfTwo((total-1)/maxRegions))
}

func floorToPowerOfTwo(n int64) int64 { return 1 << bits.Len64(uint64(n)) >> 1 }
