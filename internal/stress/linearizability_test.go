package stress

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"golang.org/x/sync/errgroup"

	"github.com/warmshelf/warmshelf/internal/servertest"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

type request struct {
	verb, key, value string
	token            uint64 // of cas
}

type reply struct {
	text  string // for gets the value, which is never empty
	token uint64
}

// An entry is the model of one key. A version's token is unknown until somebody reads it.
type entry struct {
	value     string
	token     uint64 // the highest seen for this key
	isCurrent bool   // whether it belongs to this version
}

func (e entry) holding(value string) entry { return entry{value: value, token: e.token} }

func (e entry) step(in request, out reply) (legal bool, next entry) {
	absent := e.value == ""
	switch {
	case in.verb == "gets" && absent:
		return out.text == "", e
	case in.verb == "gets":
		tokenFits := e.isCurrent && out.token == e.token || !e.isCurrent && out.token > e.token
		return out.text == e.value && tokenFits, entry{e.value, out.token, true}
	case in.verb == "add" && !absent, in.verb == "append" && absent:
		return out.text == "NOT_STORED", e
	case in.verb == "set", in.verb == "add":
		return out.text == "STORED", e.holding(in.value)
	case absent:
		return out.text == "NOT_FOUND", e
	case in.verb == "append":
		return out.text == "STORED", e.holding(e.value + in.value)
	case in.verb == "delete":
		return out.text == "DELETED", e.holding("")
	case in.verb == "cas" && e.isCurrent && in.token == e.token:
		return out.text == "STORED", e.holding(in.value)
	case in.verb == "cas":
		return out.text == "EXISTS", e
	}
	n, err := strconv.ParseUint(e.value, 10, 64)
	if err != nil {
		return out.text == "CLIENT_ERROR cannot increment or decrement non-numeric value", e
	}
	return out.text == strconv.FormatUint(n+1, 10), e.holding(out.text)
}

var cacheModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := make(map[string][]porcupine.Operation)
		for _, op := range history {
			key := op.Input.(request).key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return entry{} },
	Step: func(state, in, out any) (bool, any) { return state.(entry).step(in.(request), out.(reply)) },
}

// evictingModel also lets an item be gone at any time.
var evictingModel = porcupine.Model{
	Partition: cacheModel.Partition,
	Init:      cacheModel.Init,
	Step: func(state, in, out any) (bool, any) {
		if legal, next := cacheModel.Step(state, in, out); legal {
			return true, next
		}
		return state.(entry).holding("").step(in.(request), out.(reply))
	},
}

// A contender makes random requests for keys that all contenders share.
type contender struct {
	*client
	id      int
	random  *rand.Rand
	tokens  map[string]uint64
	history []porcupine.Operation
}

func (c *contender) choose() request {
	verbs := []string{"gets", "gets", "gets", "set", "add", "cas", "cas", "incr", "append", "delete"}
	// A few keys are fought over. The others rest for long enough to be moved by cleaning.
	keys := []int{4, 4, 2000}[c.random.IntN(3)]
	in := request{verb: verbs[c.random.IntN(len(verbs))], key: numberedKey(c.random.IntN(keys))}
	in.token = c.tokens[in.key]
	in.value = fmt.Sprintf("%d%02d", len(c.history)+1, c.id)
	if in.verb == "append" {
		in.value = strconv.Itoa(c.id)
	} else if c.random.IntN(3) == 0 {
		in.value += "x" + string(valuetest.Text(len(c.history)/400, len(c.history), c.random.IntN(500)))
	}
	// These are uploaded, and read from pinned pages while others append to them or replace them.
	if c.random.IntN(keys/10+40) == 0 {
		in.value += strings.Repeat(in.value[:1], 20_000+c.random.IntN(100_000))
	}
	return in
}

func (c *contender) perform(in request) (out reply, err error) {
	switch in.verb {
	case "gets":
		var value []byte
		value, out.token, err = c.get(in.key)
		out.text, c.tokens[in.key] = string(value), out.token
	case "delete":
		out.text, err = c.ask("delete " + in.key + "\r\n")
	case "incr":
		out.text, err = c.ask("incr " + in.key + " 1\r\n")
	case "cas":
		out.text, err = c.ask(fmt.Sprintf("cas %s 0 0 %d %d\r\n%s\r\n", in.key, len(in.value), in.token, in.value))
	default:
		out.text, err = c.ask(fmt.Sprintf("%s %s 0 0 %d\r\n%s\r\n", in.verb, in.key, len(in.value), in.value))
	}
	return out, err
}

func (c *contender) run(requests int, epoch time.Time) error {
	for range requests {
		in := c.choose()
		called := time.Since(epoch)
		out, err := c.perform(in)
		if err != nil {
			return err
		}
		c.history = append(c.history, porcupine.Operation{
			ClientId: c.id, Input: in, Output: out, Call: int64(called), Return: int64(time.Since(epoch)),
		})
	}
	return nil
}

const (
	churnRounds   = 100
	keptPerRound  = 800
	churnedPerKey = 700 // bytes
)

// churn puts a small item that stays beside each larger one that is deleted a round later.
// No segment dies whole, so its memory comes back only by cleaning.
func churn(c *client, round int) error {
	var batch []byte
	for i := round * keptPerRound; i < (round+1)*keptPerRound; i++ {
		batch = fmt.Appendf(batch, "set kept%d 0 0 1 noreply\r\nk\r\nset gone%d 0 0 %d noreply\r\n%s\r\ndelete gone%d noreply\r\n",
			i, i, churnedPerKey, noise[:churnedPerKey], i-keptPerRound)
	}
	return errors.Join(c.send(batch), c.sync())
}

const linearizabilityMemory = 16

func TestLinearizability(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		eachThreadCount(t, func(t *testing.T, threads int) {
			for run := range quickOrLong(1, 5) {
				p := startSmall(t, threads, backend)
				indexBefore := p.stat("hash_bytes")
				checkLinearizability(p, cacheModel, run, churn)
				if after := p.stat("hash_bytes"); after <= indexBefore {
					t.Errorf("the index did not grow: %d bytes, then %d", indexBefore, after)
				}
				read, items, evictions := p.stat("bytes_read"), p.stat("curr_items"), p.stat("evictions")
				if read < 3*linearizabilityMemory*mib || items < churnRounds*keptPerRound || evictions != 0 {
					t.Fatalf("no proof of cleaning: %d bytes came, %d items stayed, %d were evicted", read, items, evictions)
				}
				p.stop(syscall.SIGKILL)
			}
		})
	})
}

// crowd stores values that stay, in a schema that keeps changing.
func crowd(c *client, round int) error {
	const count, size = 100, 4000
	var batch []byte
	for i := round * count; i < (round+1)*count; i++ {
		batch = append(valuetest.Append(fmt.Appendf(batch, "set crowd%d 0 0 %d noreply\r\n", i, size), round/10, uint64(i), size), "\r\n"...)
	}
	return errors.Join(c.send(batch), c.sync())
}

func TestLinearizabilityWhileCompressing(t *testing.T) {
	eachThreadCount(t, func(t *testing.T, threads int) {
		p := startSmall(t, threads)
		p.admin().Do("cache_memlimit 8\r\n", "OK\r\n")
		if checkLinearizability(p, evictingModel, 0, crowd); p.stat("compression_expansions") == 0 {
			t.Errorf("none of the %d values that were compressed was changed", p.stat("compressions"))
		}
	})
}

func startSmall(t *testing.T, threads int, args ...string) *process {
	p := start(t, append(args, "-t", strconv.Itoa(threads), "-m", strconv.Itoa(memoryForThreads))...)
	p.admin().Do(fmt.Sprintf("cache_memlimit %d\r\n", linearizabilityMemory), "OK\r\n")
	return p
}

// checkLinearizability has clients contend for keys while one more disturbs the cache.
func checkLinearizability(p *process, model porcupine.Model, run int, disturb func(c *client, round int) error) {
	const clients = 8
	disturber, epoch := p.dial(), time.Now()
	var contenders []*contender
	for id := range clients {
		contenders = append(contenders, &contender{client: p.dial(), id: id, random: random(run*clients + id), tokens: map[string]uint64{}})
	}
	for round := range churnRounds {
		var group errgroup.Group
		group.Go(func() error { return disturb(disturber, round) })
		for _, c := range contenders {
			group.Go(func() error { return c.run(quickOrLong(20, 100), epoch) })
		}
		must(p.t, group.Wait())
	}
	var history []porcupine.Operation
	for _, c := range contenders {
		history = append(history, c.history...)
	}
	for _, ofKey := range model.Partition(history) {
		if result := porcupine.CheckOperationsTimeout(model, ofKey, 2*patience); result != porcupine.Ok {
			p.t.Errorf("the %d operations on %s are %s: %.3000s", len(ofKey), ofKey[0].Input.(request).key, result, fmt.Sprint(ofKey))
		}
	}
}

func TestTheModelRejectsWrongHistories(t *testing.T) {
	type step struct {
		in  request
		out reply
	}
	set := func(value string) step { return step{request{verb: "set", value: value}, reply{text: "STORED"}} }
	gets := func(value string, token uint64) step { return step{request{verb: "gets"}, reply{value, token}} }
	cas := step{request{verb: "cas", value: "9", token: 5}, reply{text: "STORED"}}
	incr := step{request{verb: "incr"}, reply{text: "2"}}
	for name, steps := range map[string][]step{
		"stale value":    {set("1"), set("2"), gets("1", 5)},
		"lost item":      {set("1"), gets("", 0)},
		"repeated token": {set("1"), gets("1", 5), set("2"), gets("2", 5)},
		"two winners":    {set("1"), gets("1", 5), cas, cas},
		"lost increment": {set("1"), incr, incr},
	} {
		var history []porcupine.Operation
		for i, s := range steps {
			history = append(history, porcupine.Operation{Input: s.in, Output: s.out, Call: int64(2 * i), Return: int64(2*i + 1)})
		}
		if !porcupine.CheckOperations(cacheModel, history[:len(history)-1]) || porcupine.CheckOperations(cacheModel, history) {
			t.Errorf("%s: the model does not reject just the last step", name)
		}
		if porcupine.CheckOperations(evictingModel, history) != (name == "lost item") {
			t.Errorf("%s: the model with eviction is wrong", name)
		}
	}
}
