package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A corpus file is a run of items, with big-endian lengths:
//
//	0           4    4+k           8+k    8+k+v
//	key length  key  value length  value
const (
	lengthSize   = 4
	maxKeyLength = 250
	// maxCorpusValue leaves room for the key within the servers' default item size.
	maxCorpusValue = 1_000_000
)

// AppendCorpusItem appends an item to the content of a corpus file.
func AppendCorpusItem(file, key, value []byte) []byte {
	for _, field := range [][]byte{key, value} {
		file = binary.BigEndian.AppendUint32(file, uint32(len(field)))
		file = append(file, field...)
	}
	return file
}

// ParseCorpus reads the content of a corpus file, which it copies. Its errors count items from 1.
func ParseCorpus(name string, file []byte) (*Corpus, error) {
	if len(file) == 0 {
		return nil, errors.New("it has no items")
	}
	c := &Corpus{Name: name}
	seen := seenItems{keys: map[string]int{}, values: map[string]int{}}
	for rest := string(file); rest != ""; {
		number := c.Len() + 1
		item, after, err := cutItem(rest)
		if err == nil {
			err = seen.admit(item, number)
		}
		if err != nil {
			return nil, fmt.Errorf("item %d, at byte %d: %w", number, len(file)-len(rest), err)
		}
		c.add(item)
		rest = after
	}
	return c, nil
}

func cutItem(in string) (item corpusItem, rest string, err error) {
	item.key, rest, err = cutField(in, "key", maxKeyLength)
	if err != nil {
		return item, "", err
	}
	if err := checkKey(item.key); err != nil {
		return item, "", err
	}
	item.value, rest, err = cutField(rest, "value", maxCorpusValue)
	return item, rest, err
}

func cutField(in, name string, longest uint32) (field, rest string, err error) {
	if len(in) < lengthSize {
		return "", "", fmt.Errorf("the file ends within the length of the %s", name)
	}
	length := binary.BigEndian.Uint32([]byte(in[:lengthSize]))
	rest = in[lengthSize:]
	if length > longest {
		return "", "", fmt.Errorf("the %s has a length of %d bytes, and the limit is %d", name, length, longest)
	}
	if int(length) > len(rest) {
		return "", "", fmt.Errorf("the file ends after %d of the %d bytes of the %s", len(rest), length, name)
	}
	return rest[:length], rest[length:], nil
}

// checkKey refuses what the text protocol does not allow in a key.
func checkKey(key string) error {
	if key == "" {
		return errors.New("the key is empty")
	}
	for _, b := range []byte(key) {
		isSpaceOrControl := b <= ' ' || b == 0x7f
		if isSpaceOrControl {
			return fmt.Errorf("the key %q has a space or a control character", key)
		}
	}
	return nil
}

// seenItems has the number of the item that each key and each value belongs to.
type seenItems struct{ keys, values map[string]int }

// admit refuses a repeated value too, since a server whose dictionary had seen it would look better than it is.
func (s seenItems) admit(item corpusItem, number int) error {
	if earlier, found := s.keys[item.key]; found {
		return fmt.Errorf("the key %q is also that of item %d", item.key, earlier)
	}
	if earlier, found := s.values[item.value]; found {
		return fmt.Errorf("the value of %q is also that of item %d", item.key, earlier)
	}
	s.keys[item.key] = number
	s.values[item.value] = number
	return nil
}
