package sasldb

// An LMDB file, as on Alpine, is a B-tree. Its first two pages describe it, and the one with the
// later transaction holds:
//
//	16      20        40          120       128         144
//	| magic | version | page size | records | root page | transaction
//
//	page  | number 8 | unused 2 | flags 2 | end of the offsets 2 | unused 2 | offset of each node, in 2 bytes
//	node  | value length or child page 4 | flags 2 | key length 2 | key | value, or its page if it is large
const (
	lmdbMagic, lmdbVersion   = 0xbeefc0de, 1
	lmdbHeadLen, lmdbNodeLen = 16, 8
	lmdbMaxDepth             = 32

	branchPage, leafPage = 1, 2
	largeValue           = 1
)

type lmdb struct {
	*file
	pageSize, records uint64
}

func readLMDB(f *file) bool {
	if f.number(16, 4) != lmdbMagic || f.number(20, 4) != lmdbVersion {
		return false
	}
	db := &lmdb{file: f, pageSize: f.number(40, 4)}
	f.require(db.pageSize >= 512 && f.number(db.pageSize+16, 4) == lmdbMagic)
	var meta uint64
	if f.number(db.pageSize+144, 8) > f.number(144, 8) {
		meta = db.pageSize
	}
	if records := f.number(meta+120, 8); records > 0 {
		db.readPage(f.number(meta+128, 8), 0)
		f.require(db.records == records)
	}
	return true
}

func (db *lmdb) readPage(page uint64, depth int) {
	at := page * db.pageSize
	kind := db.number(at+10, 2)
	db.require(db.visit(page) && depth < lmdbMaxDepth && db.number(at, 8) == page && (kind == branchPage || kind == leafPage))
	for offset := uint64(lmdbHeadLen); offset < db.number(at+12, 2) && !db.damaged; offset += 2 {
		if node := at + db.number(at+offset, 2); kind == branchPage {
			db.readPage(db.number(node, 4), depth+1)
		} else {
			db.readRecord(node)
		}
	}
}

func (db *lmdb) readRecord(node uint64) {
	key, keyLen := node+lmdbNodeLen, db.number(node+6, 2)
	value := key + keyLen
	if db.number(node+4, 2) == largeValue {
		value = db.number(value, 8)*db.pageSize + lmdbHeadLen
	}
	db.add(db.bytes(key, keyLen), db.bytes(value, db.number(node, 4)))
	db.records++
}
