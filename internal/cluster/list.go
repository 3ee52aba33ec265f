package cluster

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/warmshelf/warmshelf/internal/textfile"
)

// A list is the content of a member file.
type list struct {
	members []member
	entries []string // the members as they were typed
	framed  bool     // between "# begin" and "# end", so certainly whole
	open    bool     // the file ends with the last entry's last character
}

// Files joined with cat have a byte-order mark in the middle, and web pages lend invisible spaces.
func isSeparator(r rune) bool {
	return unicode.IsSpace(r) || strings.ContainsRune(",;\"'\uFEFF\u200B", r)
}

func parseList(content []byte, defaultPort uint16) (list, error) {
	var members []member
	l, err := scanList(content, func(string) bool { return false }, func(entry string) error {
		m, err := parseMember(entry, defaultPort)
		members = append(members, m)
		return err
	})
	l.members = members
	return l, err
}

// ScanList passes each entry of a text in the member file's format to visit. A part between commas
// or line ends for which isOneEntry holds is not split further, whatever it contains.
func ScanList(content []byte, isOneEntry func(string) bool, visit func(entry string) error) error {
	_, err := scanList(content, isOneEntry, visit)
	return err
}

func scanList(content []byte, isOneEntry func(string) bool, visit func(entry string) error) (list, error) {
	lines, err := textfile.Lines(content)
	if err != nil {
		return list{}, err
	}
	var l list
	var begun bool
	for i, line := range lines {
		entries, comment, hasComment := splitLine(line, isOneEntry)
		for _, entry := range entries {
			if err := visit(entry); err != nil {
				return list{}, fmt.Errorf("line %d: %w", i+1, err)
			}
			l.entries, l.framed = append(l.entries, entry), false
		}
		l.open = len(entries) > 0 && !hasComment && strings.HasSuffix(line, entries[len(entries)-1])
		if len(entries) > 0 {
			continue
		}
		switch strings.ToLower(strings.TrimFunc(comment, isSeparator)) {
		case "begin":
			begun = true
		case "end":
			begun, l.framed = false, begun
		}
	}
	if begun {
		return list{}, errors.New(`has "# begin" but no "# end", so it is cut short`)
	} else if len(l.entries) == 0 {
		return list{}, errors.New("lists no member")
	}
	return l, nil
}

func splitLine(line string, isOneEntry func(string) bool) (entries []string, comment string, hasComment bool) {
	for line != "" {
		part, rest, _ := strings.Cut(line, ",")
		text, _, hasComment := strings.Cut(part, "#")
		if whole := strings.TrimFunc(part, isSeparator); isOneEntry(whole) {
			entries = append(entries, whole)
		} else if entries = append(entries, strings.FieldsFunc(text, isSeparator)...); hasComment {
			return entries, line[len(text)+1:], true
		}
		line = rest
	}
	return entries, "", false
}

// endsMidEntry reports whether there is a sign that the last entry is only the start of one.
// People leave out the last line end too often for that alone to count.
func (l *list) endsMidEntry(previous *list, inPlace bool) bool {
	last := l.entries[len(l.entries)-1]
	_, _, port, hasPort := splitMember(last)
	if portIsFull := hasPort && l.members[len(l.members)-1].port > math.MaxUint16/10; !l.open || portIsFull {
		return false
	}
	if previous != nil {
		if slices.Contains(previous.entries, last) {
			return false
		}
		continues := func(entry string) bool { return strings.HasPrefix(entry, last) }
		if inPlace && !previous.open || slices.ContainsFunc(previous.entries, continues) {
			return true
		}
	}
	return slices.ContainsFunc(l.entries, func(entry string) bool {
		_, _, otherPort, _ := splitMember(entry)
		return len(otherPort) > len(port)
	})
}

// drops reports whether a member of previous is missing.
func (l *list) drops(previous *list) bool {
	return slices.ContainsFunc(previous.members, func(m member) bool { return !slices.Contains(l.members, m) })
}
