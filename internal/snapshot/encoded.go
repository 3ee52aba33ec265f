package snapshot

import (
	"slices"

	"github.com/warmshelf/warmshelf/internal/encoded"
)

// A Dictionary is one that the file's encoded values may name.
type Dictionary struct {
	Number uint8
	*encoded.Dictionary
}

// Dictionaries is complete once Next has been called.
func (r *Reader) Dictionaries() []Dictionary { return r.dictionaries }

// FlashState is complete once Next has been called, and nil if no value is on flash.
func (r *Reader) FlashState() []byte { return r.flashState }

func (r *Reader) dictionary(number uint8) *encoded.Dictionary {
	if i := slices.IndexFunc(r.dictionaries, func(d Dictionary) bool { return d.Number == number }); i >= 0 {
		return r.dictionaries[i].Dictionary
	}
	return nil
}

// parseDictionary returns nil for an impossible one.
func parseDictionary(b []byte, hasCodes bool) *encoded.Dictionary {
	if !hasCodes {
		return encoded.NewDictionary(b)
	}
	textAt := min(len(b), encoded.CodeLengthsSize)
	codes, d := encoded.NewCodes(b[:textAt]), encoded.NewDictionary(b[textAt:])
	if codes == nil || d == nil {
		return nil
	}
	return d.WithCodes(codes)
}

func (r *Reader) addDictionary(payload []byte, hasCodes bool) error {
	d := Dictionary{payload[0], parseDictionary(payload[1:], hasCodes)}
	if d.Dictionary == nil || d.Number == encoded.NoDictionary || d.Number > encoded.MaxDictionary || r.dictionary(d.Number) != nil {
		return r.blocks.damaged("an impossible dictionary")
	}
	r.dictionaries = append(r.dictionaries, d)
	return nil
}

// PlainValue is Value as the client sent it, also for an encoded record that is not OnFlash.
func (r *Reader) PlainValue() ([]byte, error) {
	value, err := r.Value()
	if err != nil || !r.record.Encoded {
		return value, err
	}
	d, _, ok := encoded.Parse(value)
	dictionary := r.dictionary(d.Dictionary)
	if ok = ok && (dictionary != nil || d.Dictionary == encoded.NoDictionary); ok {
		r.decoded, ok = dictionary.AppendValue(r.decoded[:0], value)
	}
	if !ok {
		r.err = r.blocks.damaged("a value cannot be decoded")
	}
	return r.decoded, r.err
}
