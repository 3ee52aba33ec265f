package differential

import (
	"fmt"
	"strings"
)

func (g *generator) classic() request {
	r := request{key: g.key()}
	mayBeQuiet := true
	switch n := g.IntN(100); {
	case n < 40:
		verb := pick(g, "set", "set", "set", "add", "replace", "append", "prepend", "cas", "cas")
		value := g.value()
		r.line = fmt.Sprintf("%s %s %d %d %d", verb, r.key, g.clientFlags(), g.ttl(), len(value))
		if verb == "cas" {
			r.line += " " + g.token()
		}
		r.data = value + "\r\n"
	case n < 70:
		r.line = pick(g, "get", "gets", "gets", fmt.Sprint("gat ", g.ttl()), fmt.Sprint("gats ", g.ttl())) + " " + r.key
		for range pick(g, 0, 0, 0, 0, 1, 3, 30) {
			r.line += " " + pick(g, g.key(), "missing")
			r.key = ""
		}
		r.traits, mayBeQuiet = readsValue, false
	case n < 84:
		r.line = fmt.Sprintf("%s %s %d", pick(g, "incr", "decr"), r.key, g.delta())
		r.traits = arithmetic
	case n < 90:
		r.line = fmt.Sprintf("touch %s %d", r.key, g.ttl())
	case n < 96:
		r.line = "delete " + r.key + pick(g, "", "", " 0")
	case n < 97:
		r.line, r.traits = "flush_all"+pick(g, "", " 0"), flushesNow
	case n < 98:
		r.line, r.traits = "flush_all 500000", flushesLater
	case n < 99:
		r.line = "verbosity 0"
	default:
		r.line, r.traits, mayBeQuiet = "quit", alone, false
	}
	if mayBeQuiet && g.oneIn(5) {
		r.line += " noreply"
	}
	r.line = g.endLine(r.line)
	return r
}

// endLine now and then spaces a line as libmemcached or a person at a terminal does.
func (g *generator) endLine(line string) string {
	if g.oneIn(25) {
		line = strings.ReplaceAll(line, " ", "  ")
	}
	if g.oneIn(15) {
		return line + pick(g, " \r\n", "\n")
	}
	return line + "\r\n"
}

// In these templates STORE is a storage verb, COUNT is incr or decr, K a key, LONG a key that is
// too long and BAD a bad number. After "|" comes the data block. None is shorter than announced,
// and one is a command only where the server has to skip it.
var malformedClassicLines = []struct {
	traits    trait
	templates []string
}{
	{0, []string{
		"bogus", "bogus K", "GET K", "\x01\x02", "getx K", "mz K", "MG K v", "gat BAD K",
		"STORE K 0 0 -1", "STORE K 0 0 1 junk|x", "cas K 0 0 1 {cas} junk|x", "STORE K 4294967296 0 1|x",
		"STORE K 0 4294967295 1|x", "STORE K 0 4292375296 1|x",
		"COUNT K", "COUNT K BAD", "COUNT K -1", "COUNT LONG 1", "COUNT K 1 junk", "COUNT K BAD noreply", "COUNT K 18446744073709551616",
		"touch K BAD", "touch LONG 0", "touch K 1000 junk", "touch K BAD noreply",
		"delete LONG", "delete K BAD", "delete K 1000", "delete K 0 junk", "delete K 0 noreply junk",
		"flush_all BAD", "flush_all BAD noreply", "verbosity BAD", "stats bogus",
	}},
	{asIn1618, []string{
		"", " ", "Set K 0 0 1|x", "get", "gets", "get LONG", "gets K LONG", "gat", "gat 1000", "gats 1000 LONG",
		"STORE", "STORE K", "STORE K 0 0", "STORE K 0 0 BAD|x", "STORE K 1|x",
		"STORE K 0 0 1|xyz", "STORE K 0 0 0|x", "STORE K 0 0 1 noreply|xyz", "cas K 0 0 1 {cas}|xyz",
		"COUNT", "COUNT K 1 noreply junk", "touch", "touch K", "delete", "verbosity",
		"touch K 4294967295", "gat 4294967295 K", "mg K T4294967295",
	}},
	{asIn1645, []string{
		"STORE LONG 0 0 4|quit", "STORE K BAD 0 4|quit", "STORE K 0 BAD 4|quit", "STORE K -1 0 4|quit", "STORE K BAD 0 4 noreply|quit",
		"cas K 0 0 4|quit", "cas K 0 0 4 noreply|quit", "cas K 0 0 4 BAD|quit", "cas K 0 0 4 -1|quit",
		"STORE K 0 0 1 noreply junk|x", "STORE K 0 0 1 junk junk noreply|x", "delete K -1", "delete K 4294967295",
	}},
}

func (g *generator) malformedClassic() request {
	group := pick(g, malformedClassicLines...)
	template := pick(g, group.templates...)
	r := g.fromTemplate(template)
	r.traits |= group.traits
	switch verb, _, _ := strings.Cut(template, " "); verb {
	case "COUNT":
		r.traits |= arithmetic
	case "get", "gets", "gat", "gats":
		r.traits |= alone
	}
	return r
}

func (g *generator) fromTemplate(template string) request {
	r := request{key: g.key()}
	line, data, hasData := strings.Cut(template, "|")
	if hasData {
		r.data = data + "\r\n"
	}
	r.line = strings.NewReplacer(
		"STORE", pick(g, "set", "add", "replace", "append", "prepend"), "COUNT", pick(g, "incr", "decr"),
		"LONG", tooLongKey, "BAD", g.badNumber(), "K", r.key).Replace(line) + "\r\n"
	if hasData && strings.Contains(line, "noreply") {
		r.data += dropOldValue(r.key)
	}
	return r
}
