package ctl

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/warmshelf/warmshelf/internal/client"
)

const nodesAtOnce = 16

// server is a node together with the way in.
type server struct {
	client.Node
	options client.Options
}

func (s server) dial(ctx context.Context) (*client.Conn, error) {
	conn, err := client.Dial(ctx, s.Node, s.options)
	return conn, s.blame(err)
}

// blame names the node in an error.
func (s server) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.Address, err)
}

// use runs work on a connection of its own. The error does not name the node.
func (s server) use(ctx context.Context, work func(*client.Conn) error) error {
	conn, err := client.Dial(ctx, s.Node, s.options)
	if err != nil {
		return err
	}
	defer conn.Close()
	return work(conn)
}

// serverAt is for a flag that takes a single address.
func (a *app) serverAt(flag, address string, c *access) (server, error) {
	if address == "" {
		return server{}, usageError("%s needs the address of one server", flag)
	}
	var nodes nodeList
	if err := nodes.addArgument(flag, address); err != nil {
		return server{}, err
	} else if len(nodes) > 1 {
		return server{}, usageError("%s needs the address of one server, not %d", flag, len(nodes))
	}
	options, err := a.options(c)
	return server{nodes[0], options}, err
}

func (a *app) listedServers() ([]server, error) {
	nodes, err := a.listedNodes()
	if err != nil {
		return nil, err
	}
	options, err := a.options(&a.access) // once: the password file may be a pipe
	if err != nil {
		return nil, err
	}
	servers := make([]server, len(nodes))
	for i, node := range nodes {
		servers[i] = server{node, options}
	}
	return servers, nil
}

// oneServer is for commands that would need a client's hash to choose a node.
func (a *app) oneServer() (server, error) {
	servers, err := a.listedServers()
	if err != nil {
		return server{}, err
	}
	if len(servers) > 1 || a.discover != nil {
		return server{}, usageError("this command takes one --server; only stats, top, keys and delete --prefix take several or --discover")
	}
	return servers[0], nil
}

// membership returns a function that gives the current nodes.
func (a *app) membership() (func(context.Context) ([]server, error), error) {
	if a.discover == nil {
		servers, err := a.listedServers()
		return func(context.Context) ([]server, error) { return servers, nil }, err
	}
	if a.namesServers() {
		return nil, usageError("give --server or --discover, not both")
	}
	endpoint, err := a.serverAt("--discover", *a.discover, &a.access)
	return endpoint.members, err
}

func (s server) members(ctx context.Context) (servers []server, err error) {
	err = s.use(ctx, func(conn *client.Conn) error {
		nodes, err := conn.Cluster()
		for _, node := range nodes {
			servers = append(servers, server{node, s.options})
		}
		return err
	})
	return servers, s.blame(err)
}

func (a *app) allServers(ctx context.Context) ([]server, error) {
	members, err := a.membership()
	if err != nil {
		return nil, err
	}
	return members(ctx)
}

// onEach runs work on all servers side by side and returns each one's error.
func onEach(ctx context.Context, servers []server, work func(i int, conn *client.Conn) error) []error {
	failures := make([]error, len(servers))
	var group errgroup.Group
	group.SetLimit(nodesAtOnce)
	for i, s := range servers {
		group.Go(func() error {
			failures[i] = s.use(ctx, func(conn *client.Conn) error { return work(i, conn) })
			return nil
		})
	}
	_ = group.Wait() // failures has the errors
	return failures
}

// verdict names every node that failed and sums up.
func (a *app) verdict(ctx context.Context, servers []server, failures []error) error {
	if len(servers) == 1 {
		return servers[0].blame(failures[0])
	} else if ctx.Err() != nil {
		return ctx.Err()
	}
	var failed int
	for i, err := range failures {
		if err != nil {
			a.warn("%v", servers[i].blame(err))
			failed++
		}
	}
	switch failed {
	case 0:
		return nil
	case len(servers):
		return codedError{exitCode(failures[0]), fmt.Errorf("all %d nodes failed", failed)}
	}
	return codedError{exitPartial, fmt.Errorf("%d of %d nodes failed", failed, len(servers))}
}

// nodeJSON begins a node's part of a JSON report.
type nodeJSON struct {
	Node  string `json:"node"`
	Error string `json:"error,omitempty"`
}

func describeNode(s server, err error) nodeJSON {
	if err != nil {
		return nodeJSON{s.Address, err.Error()}
	}
	return nodeJSON{Node: s.Address}
}
