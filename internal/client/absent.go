package client

import (
	"errors"
	"slices"
	"strings"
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

// AbsentUncounted is Absent with the me command, which unlike mg counts as neither a hit nor a miss.
// Keys that are not plain text are left to Absent.
func (c *Conn) AbsentUncounted(entries []Entry) (absent []Entry, err error) {
	var plain, others []Entry
	for _, entry := range entries {
		if CheckKey(entry.Key) == nil && c.spell(entry.Key) == asText {
			plain = append(plain, entry)
		} else {
			others = append(others, entry)
		}
	}
	if absent, err = c.Absent(others); err != nil {
		return nil, err
	}
	err = c.pipeline(len(plain), func(i int) { c.put("me %s", plain[i].Key) }, func(i int) error {
		line, err := c.readLine()
		if err == nil && line == "EN" {
			absent = append(absent, plain[i])
		} else if err == nil && !strings.HasPrefix(line, "ME ") {
			err = unexpected(line)
		}
		return err
	})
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
