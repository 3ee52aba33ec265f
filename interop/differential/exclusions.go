package differential

import (
	"regexp"
	"slices"
)

// An exclusion keeps matching requests out of a run.
type exclusion struct {
	pattern string // matches a request's line
	only    trait  // if set, the request must also have this trait
	reason  string
}

// deliberate lists where warmshelf differs from every memcached on purpose.
var deliberate = []exclusion{
	{`^delete \S+ 1000\b`, 0, "old form: a timed delete holds the key"},
	{`^delete \S+ (0 .*junk|x|1x|1\.5|0x10|-|9{23})\r`, 0, "a bad delete gets the error of 1.6.18, and deletes as in 1.6.45"},
	{`^(append|prepend) \S+ 1\r`, 0, "old form: append and prepend without flags and expiry"},
	{`^(incr|decr) \S+\r`, 0, "old form: the amount defaults to 1"},
	{`^m[gsda] +[A-Za-z0-9+/=]{251,} (.* )?b\s`, 0, "base64 reaches keys of all 250 bytes"},
	{`^md +\S+( +[^I\s]\S*)* +x( +[^I\s]\S*)* *\r?\n`, 0, "x makes a new version, which gets a new token"},
	{`^\w+ +\S+ +4294967296 +\S+ +\d`, 0, "flags beyond 32 bits are refused, not cut short"},
	{`^(gets?|gats? +\S+) +\S.* \S{251}`, 0, "a retrieval with a key that is too long reads and touches none of its keys"},
}

const pastTTL = `[TN](-1|2592001)\s`

// faults lists input on which memcached itself cannot serve as the reference.
var faults = []exclusion{
	{`^(0x|SASL).* (extras|key|value)=`, 0, "after an unknown opcode it skips the body twice, and so eats the next request"},
	{`^mg .*( b .*k\s| k .*b\s)`, 0, "it encodes the returned key by how the item was stored, not by the request"},
	{`^me .* b\s`, 0, "1.6.45 ignores b on me, against its own protocol.txt"},
	{`^m[ga] .*( t .*` + pastTTL + `|` + pastTTL + `(.* )?t\s)`, 0, "t of an item that the request expires is 2^32 less the uptime"},
	{`^m[gsda] .* O\S{32}`, 0, "it carries the request out before it refuses a long opaque"},
	{`^m[gsda] .* [TNR]?-\s`, 0, "it reads a lone minus sign as 0"},
	{`^ma .* [ET]-?\d`, 0, "it ignores E and T when the number gets longer, against its own protocol.txt"},
	{`^(GAT|TOUCH).* value=`, 0, "it carries out a touch that has a value, then takes the value for the next request"},
}

// malformedLines applies when one side words the errors of classic lines as 1.6.18 and the other does not.
var malformedLines = []exclusion{
	{``, asIn1618, "1.6.45 reworded these errors, and refuses an unsigned negative expiry outside storage commands"},
	{`^(gat|touch \S+|flush_all) -\s`, 0, "1.6.45 reads a lone minus sign as 0"},
}

// changedSince1618 applies when one side is older than 1.6.45 and the other is not.
var changedSince1618 = []exclusion{
	{``, asIn1645, "1.6.18 runs the value of a refused line as commands, and refuses more lines"},
	{``, malformedMeta, "most meta errors were reworded"},
	{`^m[gsda] .* E\d`, 0, "E is new"},
	{`^mg .* C`, 0, "C on mg is new"},
	{`^ms .* (s\s|N)`, 0, "s and N on ms are new"},
	{`^md .* x\s`, 0, "x is new"},
	{`^ma .*( N.* q\s| q .*N)`, 0, "1.6.18 is not quiet when ma creates the item"},
	{`^me `, 0, "1.6.18 gives exp the wrong sign"},
}

// allowing returns a filter that passes the requests which no exclusion matches.
func allowing(exclusions []exclusion) func(request) bool {
	patterns := make([]*regexp.Regexp, len(exclusions))
	for i, e := range exclusions {
		patterns[i] = regexp.MustCompile(e.pattern)
	}
	return func(r request) bool {
		for i, e := range exclusions {
			if (e.only == 0 || r.is(e.only)) && patterns[i].MatchString(r.line) {
				return false
			}
		}
		return true
	}
}

// mayPipeline reports whether next may join a batch. memcached changes a counter in place, padded
// with spaces, unless an unsent reply still refers to it, so there the outcome depends on timing.
func mayPipeline(before []request, next request) bool {
	return !slices.ContainsFunc(before, func(r request) bool {
		return r.is(alone) || next.is(alone) || r.is(readsValue) && next.is(arithmetic)
	})
}

// mayFollowFlush keeps out a delayed flush after an immediate one: in memcached it brings back
// flushed items that nobody has asked for since.
func mayFollowFlush(flushed bool, next request) bool { return !flushed || !next.is(flushesLater) }

// spendToken follows each malformed ms. 1.6.45 keeps the CAS token of a refused ms for the
// connection's next classic store, whose token may then be lower than the key's last one.
const spendToken = "replace missing 0 0 0 noreply\r\n\r\n"

// dropOldValue follows each quiet store that is malformed. warmshelf has dropped the key's value
// by then, since the client cannot learn that it is out of date, and memcached goes on serving it.
func dropOldValue(key string) string { return "set " + key + " 0 -1 0 noreply\r\n\r\n" }

// layoutFields are the fields of `me` whose values describe memory layout, which is warmshelf's own.
var layoutFields = []string{"cls", "size"}

// commandCounters are the stats that must agree after each episode. Those that depend on when
// dead items are reclaimed, such as get_expired and curr_items, are not among them,
// nor is store_too_large, in which memcached leaves out binary requests.
var commandCounters = []string{
	"cmd_get", "cmd_set", "cmd_flush", "cmd_touch", "cmd_meta", "get_hits", "get_misses",
	"delete_hits", "delete_misses", "incr_hits", "incr_misses", "decr_hits", "decr_misses",
	"cas_hits", "cas_misses", "cas_badval", "touch_hits", "touch_misses",
}
