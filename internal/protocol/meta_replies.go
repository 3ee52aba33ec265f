package protocol

import (
	"encoding/base64"

	"github.com/warmshelf/warmshelf/internal/store"
)

// The flags that each kind of reply can return.
var (
	returnedAlways  = flagsOf("kO")
	returnedByGet   = flagsOf("kOcfhlst")
	returnedBySet   = flagsOf("kOcs")
	returnedByCount = flagsOf("kOct")
)

// metaFacts are what a reply's flags say.
type metaFacts struct {
	cas     uint64
	size    int
	idle    int
	expiry  store.Expiry // before the request changed it
	flags   uint32
	fetched bool
	created bool
}

// appendFlags appends the returned flags in the order in which they were asked for.
func (h *metaCommands) appendFlags(out []byte, k *store.Key, returned flagSet, facts *metaFacts) []byte {
	m := &h.flags
	expiry := facts.expiry
	for _, letter := range m.order[:m.count] {
		if !returned.has(letter) {
			if letter == 'T' {
				expiry = h.store.Expiry(m.ttl)
			} else if letter == 'N' && facts.created {
				expiry = h.store.Expiry(m.createTTL)
			}
			continue
		}
		out = append(out, ' ', letter)
		switch letter {
		case 'k':
			out = appendMetaKey(out, k.Bytes, m.has('b'), " b")
		case 'O':
			out = append(out, m.opaque[1:]...)
		case 'c':
			out = appendUint(out, facts.cas)
		case 'f':
			out = appendUint(out, uint64(facts.flags))
		case 's':
			out = appendUint(out, uint64(facts.size))
		case 'l':
			out = appendUint(out, uint64(facts.idle))
		case 'h':
			out = append(out, '0')
			if facts.fetched {
				out[len(out)-1] = '1'
			}
		case 't':
			if left := h.store.SecondsLeft(expiry); left < 0 {
				out = append(out, "-1"...)
			} else {
				out = appendUint(out, uint64(left))
			}
		}
	}
	return out
}

func appendMetaKey(out, key []byte, encoded bool, mark string) []byte {
	if encoded {
		return append(base64.StdEncoding.AppendEncode(out, key), mark...)
	}
	return append(out, key...)
}

var metaCodes = [...]string{store.OK: "HD", store.NotFound: "NF", store.NotStored: "NS", store.Exists: "EX"}

// sendStatus answers a change: with a code and flags, or with an error. q hides only success.
func (h *metaCommands) sendStatus(k *store.Key, status store.Status, returned flagSet, facts *metaFacts) {
	switch {
	case h.isPutOff():
	case int(status) >= len(metaCodes):
		h.say(storeReplies[status])
	case status != store.OK || !h.flags.has('q'):
		h.out = append(h.appendFlags(append(h.out, metaCodes[status]...), k, returned, facts), '\r', '\n')
	}
}
