//go:build proxy

// Package proxy runs deploy/memcached-proxy: warmshelf nodes behind memcached's own proxy.
package proxy

import (
	"flag"
	"fmt"
	"maps"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

var proxyPath = flag.String("proxy", "memcached", "a memcached that has the proxy and its route library")

func TestMain(m *testing.M) { harness.Main(m) }

const keys = 200

// A cluster is the example on free ports, with two nodes in each copy.
type cluster struct {
	first, second []*harness.Server
	proxy         string
	client        *harness.Conn
}

func startCluster(t *testing.T) *cluster {
	if help := harness.Run(t, harness.Command{Path: *proxyPath, Args: []string{"-h"}}); !strings.Contains(help, "routelib") {
		t.Fatalf("%s has no proxy with a route library; name one with -proxy", *proxyPath)
	}
	c := &cluster{
		first:  []*harness.Server{harness.Start(t), harness.Start(t)},
		second: []*harness.Server{harness.Start(t), harness.Start(t)},
	}
	c.proxy = harness.StartCommand(t, harness.Command{
		Path: *proxyPath,
		Args: []string{"-o", "proxy_config=routelib,proxy_arg=../../deploy/memcached-proxy/replicated.lua"},
		Env: []string{
			"FIRST_COPY=" + c.first[0].Addr + "," + c.first[1].Addr,
			"SECOND_COPY=" + c.second[0].Addr + "," + c.second[1].Addr,
		},
	}).Addr
	c.client = harness.Dial(t, c.proxy)
	return c
}

func (c *cluster) writeAll(value string) {
	for i := range keys {
		c.client.Expect(fmt.Sprintf("ms k%d %d\r\n%s\r\n", i, len(value), value), "HD\r\n")
	}
}

func (c *cluster) expectAll(value string) {
	for i := range keys {
		c.client.Expect(fmt.Sprintf("mg k%d v\r\n", i), fmt.Sprintf("VA %d\r\n%s\r\n", len(value), value))
		c.client.Expect(fmt.Sprintf("get k%d\r\n", i), fmt.Sprintf("VALUE k%d 0 %d\r\n%s\r\nEND\r\n", i, len(value), value))
	}
}

func items(t *testing.T, nodes ...*harness.Server) (total int) {
	for _, node := range nodes {
		n, err := strconv.Atoi(harness.Dial(t, node.Addr).Stats("stats")["curr_items"])
		if err != nil {
			t.Fatal(err)
		}
		total += n
	}
	return total
}

func TestCommandsPassThrough(t *testing.T) {
	client := startCluster(t).client
	large := strings.Repeat("0123456789", 90_000)
	for _, step := range [][2]string{
		{"mg a v\r\n", "EN\r\n"},
		{"ms a 2 F7 E41 O1 k\r\nhi\r\n", "HD O1 ka\r\n"},
		{"mg a v f s t c k O2\r\n", "VA 2 f7 s2 t-1 c41 ka O2\r\nhi\r\n"},
		{"ms a 1 C40\r\nx\r\n", "EX\r\n"},
		{"ms a 1 C41 MA\r\n!\r\n", "HD\r\n"},
		{"ms a 1 ME\r\nx\r\n", "NS\r\n"},
		{"mg absent v q\r\nmg a v q\r\nms b 1 q\r\nb\r\nmn\r\n", "VA 3\r\nhi!\r\nMN\r\n"},
		{"mg YQ== b k v\r\n", "VA 3 kYQ== b\r\nhi!\r\n"},
		{"ma n N0 J10 v\r\nma n D5 v\r\n", "VA 2\r\n10\r\nVA 2\r\n15\r\n"},
		{"md b I\r\nmg b v\r\n", "HD\r\nVA 1 X W\r\nb\r\n"},
		{"md a\r\nmd a\r\n", "HD\r\nNF\r\n"},
		{"ms large 900000\r\n" + large + "\r\nmg large v\r\n", "HD\r\nVA 900000\r\n" + large + "\r\n"},
		{"set c 3 0 1\r\n1\r\nincr c 1\r\ntouch c 100\r\n", "STORED\r\n2\r\nTOUCHED\r\n"},
		{"get c absent n\r\n", "VALUE c 3 1\r\n2\r\nVALUE n 0 2\r\n15\r\nEND\r\n"},
		{"delete c\r\nget c\r\n", "DELETED\r\nEND\r\n"},
	} {
		client.Expect(step[0], step[1])
	}
}

func TestWritesReachBothCopies(t *testing.T) {
	c := startCluster(t)
	c.writeAll("v")
	for _, nodes := range [][]*harness.Server{c.first, c.second} {
		if a, b := items(t, nodes[0]), items(t, nodes[1]); a == 0 || b == 0 || a+b != keys {
			t.Errorf("a copy's nodes hold %d and %d of %d keys", a, b, keys)
		}
	}
	for i := range keys {
		c.client.Expect(fmt.Sprintf("md k%d\r\n", i), "HD\r\n")
	}
	if left := items(t, c.first...) + items(t, c.second...); left != 0 {
		t.Errorf("%d items were not deleted", left)
	}
}

func TestReadsSurviveTheLossOfANode(t *testing.T) {
	c := startCluster(t)
	c.writeAll("old")
	victim := c.first[0]
	lost := items(t, victim)
	victim.Signal(syscall.SIGKILL)
	victim.Wait(t)
	c.expectAll("old")

	// A write that misses a copy is reported, though the other copy takes it.
	replies := map[string]int{}
	for i := range keys {
		c.client.Send(fmt.Sprintf("ms k%d 3\r\nnew\r\n", i))
		code, _, _ := strings.Cut(c.client.Line(), " ")
		replies[code]++
	}
	if want := map[string]int{"HD": keys - lost, "SERVER_ERROR": lost}; !maps.Equal(replies, want) {
		t.Errorf("writes were answered %v, want %v", replies, want)
	}
	c.expectAll("new")

	host, port, _ := net.SplitHostPort(victim.Addr)
	back := harness.Launch(t, harness.Command{
		Path: harness.Binary(t), Args: append(harness.StayRoot(), "-l", host, "-p", port),
	}, victim.Addr)
	direct := harness.Dial(t, back.Addr)
	harness.Eventually(t, func() error {
		c.expectAll("new")
		if direct.Stats("stats")["get_misses"] == "0" {
			return fmt.Errorf("the proxy does not ask %s again", back.Addr)
		}
		return nil
	})
	c.writeAll("newer")
	if got := items(t, back); got != lost {
		t.Errorf("the node that returned holds %d keys, want %d", got, lost)
	}
}
