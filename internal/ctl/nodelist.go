package ctl

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/warmshelf/warmshelf/internal/client"
	"github.com/warmshelf/warmshelf/internal/cluster"
	"github.com/warmshelf/warmshelf/internal/textfile"
)

const defaultServer = "127.0.0.1:11211"

// A nodeList gathers nodes from texts in the format of the server's member file, each node once.
type nodeList []client.Node

func (a *app) namesServers() bool { return a.servers != nil || a.serverFiles != nil }

func (a *app) listedNodes() (nodes nodeList, err error) {
	if !a.namesServers() {
		err = nodes.addArgument("$"+serverVariable, cmp.Or(a.Getenv(serverVariable), defaultServer))
		return nodes, err
	}
	for _, argument := range a.servers {
		if err := nodes.addArgument("--server", argument); err != nil {
			return nil, err
		}
	}
	for _, path := range a.serverFiles {
		content, err := textfile.ReadBytes(path)
		if err == nil {
			err = nodes.add(content)
		}
		if err != nil {
			return nil, fmt.Errorf("--server-file %q: %w", path, err)
		}
	}
	return nodes, nil
}

func (l *nodeList) addArgument(flag, argument string) error {
	switch {
	case argument == "":
		// An unset shell variable must neither drop nodes nor aim a delete at the default server.
		return usageError("%s is empty", flag)
	case strings.HasPrefix(argument, "\xff\xfe"), strings.HasPrefix(argument, "\xfe\xff"):
		return usageError("%s is UTF-16, which a shell cannot pass on; name the file with --server-file", flag)
	}
	if err := l.add([]byte(argument)); err != nil {
		return usageError("%s: %w", flag, err)
	}
	return nil
}

func (l *nodeList) add(content []byte) error {
	return cluster.ScanList(content, isSocket, func(entry string) error {
		node, err := parseNode(entry)
		sameNode := func(other client.Node) bool {
			return other.Address == node.Address || !isPath(node) && strings.EqualFold(other.Address, node.Address)
		}
		if err == nil && !slices.ContainsFunc(*l, sameNode) {
			*l = append(*l, node)
		}
		return err
	})
}

func parseNode(entry string) (client.Node, error) {
	node, err := client.ParseNode(entry)
	if strings.Contains(entry, "|") && !isPath(node) {
		node, err = client.ParseMember(entry)
	}
	if err != nil || isPath(node) {
		return node, err
	}
	// A stray word, such as a port after a space, must stop the command before it reaches any node.
	host, _, _ := net.SplitHostPort(node.Address)
	if _, err := netip.ParseAddr(host); err != nil && !cluster.IsHostName(host) {
		return node, fmt.Errorf("address %.80q has no valid name or IP address", entry)
	}
	return node, nil
}

func isPath(node client.Node) bool { return strings.Contains(node.Address, "/") }

// isSocket lets the path of a socket hold spaces and other separators.
func isSocket(entry string) bool {
	node, err := client.ParseNode(entry)
	if err != nil || !isPath(node) {
		return false
	}
	info, err := os.Stat(node.Address)
	return err == nil && info.Mode().Type() == os.ModeSocket
}
