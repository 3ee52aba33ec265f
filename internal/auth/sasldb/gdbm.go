package sasldb

// A GDBM file, as on RHEL 9, has a directory of the offsets of its buckets:
//
//	header  | magic 4 | block size 4 | directory 8 | its size 4 | bits 4 | bucket size 4 | slots in a bucket 4 |
//	bucket  | free space 104 | bits 4 | slots in use 4 | slots |
//	slot    | hash 4 | start of key 4 | offset of key and value 8 | key length 4 | value length 4 |
const (
	gdbmMagic, gdbmSyncingMagic = 0x13579acf, 0x13579ad1

	gdbmBucketHeadLen, gdbmSlotLen = 112, 24
	gdbmEmptySlot                  = 0xffffffff
)

func readGDBM(f *file) bool {
	if magic := f.number(0, 4); magic != gdbmMagic && magic != gdbmSyncingMagic {
		return false
	}
	directory, size, slots := f.number(8, 8), f.number(16, 4), f.number(28, 4)
	f.require(slots == (f.number(24, 4)-gdbmBucketHeadLen)/gdbmSlotLen)
	for entry := uint64(0); entry < size && !f.damaged; entry += 8 {
		// Many entries share a bucket until it splits.
		if bucket := f.number(directory+entry, 8); f.visit(bucket) {
			readGDBMBucket(f, bucket, slots)
		}
	}
	return true
}

func readGDBMBucket(f *file, at, slots uint64) {
	var used uint64
	for i := uint64(0); i < slots && !f.damaged; i++ {
		if slot := at + gdbmBucketHeadLen + i*gdbmSlotLen; f.number(slot, 4) != gdbmEmptySlot {
			key, keyLen := f.number(slot+8, 8), f.number(slot+16, 4)
			f.add(f.bytes(key, keyLen), f.bytes(key+keyLen, f.number(slot+20, 4)))
			used++
		}
	}
	f.require(used == f.number(at+108, 4))
}
