package client

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Item is a key with its value. Whoever receives one owns its value.
type Item struct {
	Key   string
	Value []byte
	Flags uint32
	// ExpiresAt is on our clock; the zero time is never. Servers count whole
	// seconds, and a read gives the earliest moment that the count can mean.
	ExpiresAt time.Time

	// Only reads set the rest.
	CAS     uint64
	TTL     *int64 // seconds left, as the server gave them (-1 is never); nil if it did not
	Stale   bool   // marked as out of date by a meta command
	WinSent bool   // some client has been told to recompute it
}

// IsPlaceholder reports whether the item only marks that a value is being computed.
func (it *Item) IsPlaceholder() bool { return it.WinSent && len(it.Value) == 0 }

// Get reads one item, or returns ErrNotFound. Where the protocol allows, the
// read does not count as a use.
func (c *Conn) Get(key string) (item Item, err error) {
	if failure := c.peek([]Entry{{Key: key}}, withValues, func(_ int, it Item, result error) { item, err = it, result }); failure != nil {
		return Item{}, failure
	}
	return item, err
}

// GetClassic reads one item with the get command, which every proxy knows.
func (c *Conn) GetClassic(key string) (Item, error) {
	if CheckKey(key) != nil || c.spell(key) != asText {
		return Item{}, errNotForGet
	}
	c.put("get %s", key)
	if err := c.out.Flush(); err != nil {
		return Item{}, err
	}
	return c.readClassicItem(key)
}

var errNotForGet = fmt.Errorf("%w: the get command cannot carry this key", ErrUnsupported)

func (c *Conn) readClassicItem(key string) (Item, error) {
	line, err := c.readLine()
	if err != nil {
		return Item{}, err
	} else if line == "END" {
		return Item{}, ErrNotFound
	}
	words := strings.Split(line, " ")
	if len(words) != 4 || words[0] != "VALUE" || words[1] != key {
		return Item{}, unexpected(line)
	}
	flags, err := strconv.ParseUint(words[2], 10, 32)
	if err != nil {
		return Item{}, unexpected(line)
	}
	value, err := c.readValue(words[3], MaxValueLen)
	if err != nil {
		return Item{}, err
	}
	return Item{Key: key, Value: value, Flags: uint32(flags)}, c.expectEnd()
}

// Fetch reads the items behind a listing, in any order. It reports each with
// nil, ErrNotFound or a *ServerError.
func (c *Conn) Fetch(entries []Entry, report func(i int, item Item, err error)) error {
	if err := c.learnClock(); err != nil {
		return err
	}
	return c.peek(entries, withValuesUncounted, func(i int, item Item, err error) {
		// The binary protocol gives no expiry. The listing's holds only for the version listed.
		if listed := entries[i]; err == nil && item.TTL == nil {
			if item.CAS != listed.CAS {
				err = ErrNotFound
			} else if listed.ExpiresAt != 0 {
				item.ExpiresAt = time.Unix(listed.ExpiresAt-1, 0).Add(-*c.clockLead)
			}
		}
		report(i, item, err)
	})
}

// The flags of an mg that leaves the item's place in the eviction order alone.
const (
	withValues    = "u f t c v"
	withoutValues = "u f t c"
	// warmshelf keeps these out of its hit ratio, and memcached ignores L. A proxy may route by L,
	// so this is only for a server that gave a listing.
	withValuesUncounted = withValues + " Luncounted"
)

func (c *Conn) peek(entries []Entry, metaFlags string, report func(i int, item Item, err error)) error {
	text, packets, err := c.splitByProtocol(len(entries), func(i int) string { return entries[i].Key })
	if err != nil {
		return err
	}
	var won []Item
	asked := time.Now()
	err = c.pipeline(len(text), func(n int) {
		key, flag := c.metaKey(entries[text[n]].Key)
		c.put("mg %s%s %s", key, flag, metaFlags)
	}, func(n int) error {
		item := Item{Key: entries[text[n]].Key}
		wonToken, err := c.readMetaItem(&item, metaFlags != withoutValues, asked)
		if err != nil && !errors.Is(err, ErrNotFound) && !isItemRefusal(err) {
			return err
		}
		if wonToken {
			won = append(won, Item{Key: item.Key, CAS: item.CAS})
		}
		report(text[n], item, err)
		return nil
	})
	if err != nil {
		return err
	}
	if err := c.returnWinTokens(won); err != nil {
		return err
	}
	return c.pipelinePackets(packets,
		func(i int) packet { return packet{opcode: opGet, key: entries[i].Key} },
		func(i int, reply packet, err error) {
			if err == nil && len(reply.extras) != 4 {
				err = &ServerError{"a value without flags"}
			}
			if err != nil {
				report(i, Item{}, err)
				return
			}
			report(i, Item{Key: entries[i].Key, Value: reply.value, Flags: be.Uint32(reply.extras), CAS: reply.cas}, nil)
		})
}

// isItemRefusal reports whether the server understood a request and declined it,
// which leaves the rest of a pipeline in step.
func isItemRefusal(err error) bool {
	refusal, ok := errors.AsType[*ServerError](err)
	return ok && strings.HasPrefix(refusal.Reply, "SERVER_ERROR")
}

func (c *Conn) readMetaItem(item *Item, wantValue bool, asked time.Time) (wonToken bool, err error) {
	line, err := c.readLine()
	if err != nil {
		return false, err
	}
	var length string
	code, returned, _ := strings.Cut(line, " ")
	switch {
	case code == "EN":
		return false, ErrNotFound
	case code == "VA" && wantValue:
		length, returned, _ = strings.Cut(returned, " ")
	case code != "HD" || wantValue:
		return false, unexpected(line)
	}
	for word := range strings.FieldsSeq(returned) {
		switch token := word[1:]; word[0] {
		case 'f':
			var flags uint64
			flags, err = strconv.ParseUint(token, 10, 32)
			item.Flags = uint32(flags)
		case 'c':
			item.CAS, err = strconv.ParseUint(token, 10, 64)
		case 't':
			item.TTL = new(int64)
			*item.TTL, err = strconv.ParseInt(token, 10, 64)
		case 'X':
			item.Stale = true
		case 'Z':
			item.WinSent = true
		case 'W':
			wonToken = true
		}
		if err != nil {
			return false, unexpected(line)
		}
	}
	if item.TTL == nil {
		return false, unexpected(line)
	}
	if ttl := *item.TTL; ttl != -1 {
		item.ExpiresAt = asked.Add(time.Duration(min(max(ttl, 0), math.MaxUint32)-1) * time.Second)
	}
	if wantValue {
		item.Value, err = c.readValue(length, MaxValueLen)
	}
	return wonToken, err
}

// returnWinTokens undoes a side effect of mg: the first reader of a stale item
// is told to recompute it, and no later one is. Marking the same version stale
// again offers the task to the next real client.
func (c *Conn) returnWinTokens(won []Item) error {
	return c.pipeline(len(won), func(i int) {
		key, flag := c.metaKey(won[i].Key)
		c.put("md %s%s I C%d", key, flag, won[i].CAS)
	}, func(int) error {
		_, err := c.readLine()
		return err
	})
}
