package protocol

import (
	"bytes"

	"github.com/warmshelf/warmshelf/internal/store"
)

// A textScanner finds the classic and meta requests in the input, and fills the batch with them.
type textScanner struct{ *Handler }

// scanBatch finds the complete classic and meta requests from an offset on.
func (h *textScanner) scanBatch(at int) (n int) {
	if get := &h.session.get; get.left > 0 {
		r := &h.requests[0]
		*r = request{verb: verbGet, exptime: get.exptime, withCAS: get.withCAS, touch: get.touch, args: at, end: at + int(get.left)}
		at = r.end
		n = h.scanKeys(0, true)
		if h.requests[n-1].continues {
			return n
		}
	}
	for n < batchSize && at < len(h.in) {
		r, k := &h.requests[n], &h.keys[n]
		*r = request{}
		r.start, k.Bytes = at, nil
		line, whole := h.scanLine(r, n == 0)
		switch {
		case !whole && r.verb == verbFail:
			return n + 1
		case !whole:
			return n
		case len(line) > len("get ") && string(line[:4]) == "get ":
			r.args = at + len("get ")
		case len(line) > len("set ") && string(line[:4]) == "set ":
			whole = h.scanStorage(r, k, line[len("set "):], store.Set)
		default:
			whole = h.scanCommand(r, k, line)
		}
		at = r.end
		if !whole {
			return n
		}
		if r.verb != verbGet {
			n++
			if r.endsBatch() {
				return n
			}
			continue
		}
		n = h.scanKeys(n, false)
		if h.requests[n-1].continues {
			return n
		}
	}
	return n
}

// scanLine finds the line at r.start, without its ending. If there is none, r may have failed.
func (h *textScanner) scanLine(r *request, first bool) (line []byte, whole bool) {
	rest, s := h.in[r.start:], h.session
	searched := 0
	if first {
		searched, s.searched = s.searched, 0
	}
	length := bytes.IndexByte(rest[searched:], '\n')
	whole = length >= 0
	if whole {
		length += searched
	} else {
		length = len(rest)
	}
	switch {
	case length > MaxLine && (!s.loggedIn || length > lineLimit(rest)):
		r.fails(lineTooLong)
	case whole:
		line = trimCR(rest[:length])
		r.lineEnd, r.end = r.start+len(line), r.start+length+1
		return line, true
	case s.mustRefuse:
		r.fails(lineNoMemory)
	case first:
		s.searched = length
	}
	r.end = len(h.in)
	return nil, false
}

// lineLimit is how long a line of over MaxLine bytes may get.
func lineLimit(line words) int {
	line = line[:MaxLine]
	switch string(line.next()) {
	case "get", "gets", "gat", "gats":
		return MaxGetLine
	case "set", "add", "replace", "append", "prepend", "cas", "delete", "incr", "decr", "touch", "mg", "ms", "md", "ma", "me":
		return maxKeyedLine
	}
	return MaxLine
}

// scanCommand tells the verb of a line. It returns false if a value has yet to arrive.
func (h *textScanner) scanCommand(r *request, k *store.Key, line words) bool {
	name := line.next()
	switch string(name) {
	case "set":
		return h.scanStorage(r, k, line, store.Set)
	case "mg":
		r.verb = verbMetaGet
		h.scanKey(r, k, &line)
		return true
	case "ms":
		return h.scanMetaSet(r, k, line)
	case "get":
	case "gets":
		r.withCAS = true
	case "gat", "gats":
		r.touch, r.withCAS = true, len(name) == len("gats")
		word := line.next()
		var ok bool
		r.exptime, ok = parseExptime(word)
		if word == nil {
			r.fails(unknownCommand)
		} else if !ok {
			r.fails(badExptime)
		}
	case "add":
		return h.scanStorage(r, k, line, store.Add)
	case "replace":
		return h.scanStorage(r, k, line, store.Replace)
	case "append":
		return h.scanStorage(r, k, line, store.Append)
	case "prepend":
		return h.scanStorage(r, k, line, store.Prepend)
	case "cas":
		r.withCAS = true
		return h.scanStorage(r, k, line, store.Set)
	case "delete", "incr", "decr", "touch", "md", "ma", "me":
		r.verb = verbCommand
		h.scanKey(r, k, &line)
		return true
	default:
		r.verb = verbCommand
	}
	r.args = r.lineEnd - len(line)
	return true
}

// scanKey takes the next word as the key, whatever its length.
func (h *textScanner) scanKey(r *request, k *store.Key, line *words) {
	h.store.SetKey(k, line.nextLong())
	r.args = r.lineEnd - len(*line)
}

// scanKeys turns the retrieval at batch position first into one request for each key, and
// returns the new batch size. A line with a bad key fails as a whole, as in memcached.
func (h *textScanner) scanKeys(first int, checked bool) int {
	whole := &h.requests[first]
	start, end := whole.start, whole.end
	line := words(trimCR(h.in[whole.args : end-1]))
	keysEnd, failure := whole.args+len(line), badFormat
	key := line.nextLong()
	if len(key) == 0 {
		failure = unknownCommand
		if whole.touch {
			failure = noKeys
		}
	}
	for n := first; len(key) > 0 && len(key) <= store.MaxKey; n++ {
		if n == batchSize {
			if checked || keysFit(line) {
				return n
			}
			break
		}
		r := &h.requests[n]
		r.verb, r.exptime, r.withCAS, r.touch, r.lineEnd = verbGet, whole.exptime, whole.withCAS, whole.touch, end
		r.end = keysEnd - len(line)
		r.start = r.end - len(key)
		h.store.SetKey(&h.keys[n], key)
		if len(line) > 0 {
			key = line.nextLong()
		} else {
			key = nil
		}
		r.continues = len(key) > 0
		if !r.continues {
			r.end = end
			return n + 1
		}
	}
	*whole, h.keys[first].Bytes = request{start: start, end: end}, nil
	whole.fails(failure)
	return first + 1
}

func keysFit(line words) bool {
	for len(line) > store.MaxKey {
		if len(line.nextLong()) > store.MaxKey {
			return false
		}
	}
	return true
}

func endsInNoreply(args [][]byte) bool {
	return len(args) > 0 && string(args[len(args)-1]) == "noreply"
}
