package sasldb

import "math/bits"

// A Berkeley DB hash file, as on Debian, is a row of pages. The first describes it:
//
//	12      16        20          24          26      72            96
//	| magic | version | page size | encrypted | flags | last bucket | 32 page offsets
//
// Each bucket is a chain of pages, whose items are keys and values in turn, stored from the end:
//
//	16          20      22             25     26
//	| next page | items | bytes in use | type | offset of each item, in 2 bytes
//
// An item is a kind and its bytes, or else points to a chain of overflow pages.
const (
	berkeleyMagic   = 0x061561
	berkeleyHeadLen = 26

	unsortedHashPage, overflowPage, hashPage = 2, 7, 13
	inlineItem, overflowItem                 = 1, 3
)

type berkeley struct {
	*file
	pageSize uint64
}

func readBerkeley(f *file) bool {
	// Encryption and checksums, which saslpasswd2 never asks for, lengthen the head of a page.
	if version := f.number(16, 4); f.number(12, 4) != berkeleyMagic || version < 8 || version > 10 || f.number(24, 1)|f.number(26, 1) != 0 {
		return false
	}
	db := berkeley{f, f.number(20, 4)}
	f.require(db.pageSize >= 512 && db.pageSize <= 64<<10)
	for bucket := uint64(0); bucket <= f.number(72, 4) && !f.damaged; bucket++ {
		// Buckets are added in doublings, each of which has its own offset.
		page := bucket + f.number(96+4*uint64(bits.Len64(bucket)), 4)
		for f.require(page != 0); page != 0 && f.require(f.visit(page)); page = f.number(page*db.pageSize+16, 4) {
			db.readPage(page * db.pageSize)
		}
	}
	return true
}

func (db berkeley) readPage(at uint64) {
	db.bytes(at, db.pageSize)
	items, kind := db.number(at+20, 2), db.number(at+25, 1)
	db.require(items == 0 || items%2 == 0 && (kind == hashPage || kind == unsortedHashPage))
	end := db.pageSize
	for i := uint64(0); i < items && !db.damaged; i += 2 {
		key, value := db.number(at+berkeleyHeadLen+2*i, 2), db.number(at+berkeleyHeadLen+2*i+2, 2)
		if db.require(value < key && key < end) {
			db.add(db.item(at+key, end-key), db.item(at+value, key-value))
		}
		end = value
	}
}

func (db berkeley) item(at, length uint64) (content []byte) {
	kind := db.number(at, 1)
	if kind == inlineItem {
		return db.bytes(at+1, length-1)
	}
	db.require(kind == overflowItem)
	for page := db.number(at+4, 4); page != 0 && db.require(db.visit(page)); page = db.number(page*db.pageSize+16, 4) {
		start := page * db.pageSize
		used := db.number(start+22, 2)
		db.require(db.number(start+25, 1) == overflowPage && used <= db.pageSize-berkeleyHeadLen)
		content = append(content, db.bytes(start+berkeleyHeadLen, used)...)
	}
	db.require(uint64(len(content)) == db.number(at+8, 4))
	return content
}
