package client

import (
	"errors"
	"slices"
)

// Absent returns the entries whose keys the server does not have. Where the
// protocol allows, asking neither counts as a use nor transfers a value.
func (c *Conn) Absent(entries []Entry) (absent []Entry, err error) {
	var refusal error
	err = c.peek(entries, withoutValues, func(i int, _ Item, result error) {
		if errors.Is(result, ErrNotFound) {
			absent = append(absent, entries[i])
		} else if result != nil {
			refusal = result
		}
	})
	if err == nil {
		err = refusal
	}
	return absent, err
}

// AbsentClassic is Absent with the get command, which every proxy knows.
func (c *Conn) AbsentClassic(entries []Entry) (absent []Entry, err error) {
	if slices.ContainsFunc(entries, func(entry Entry) bool { return c.spell(entry.Key) != asText }) {
		return nil, errNotForGet
	}
	err = c.pipeline(len(entries), func(i int) { c.put("get %s", entries[i].Key) }, func(i int) error {
		if _, err := c.readClassicItem(entries[i].Key); !errors.Is(err, ErrNotFound) {
			return err
		}
		absent = append(absent, entries[i])
		return nil
	})
	return absent, err
}
