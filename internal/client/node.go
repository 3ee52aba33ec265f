package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
)

const (
	defaultPort   = "11211"
	maxClusterLen = 1 << 20
)

// Node is the address of one server.
type Node struct {
	Address string // host:port, or the path of a Unix socket
	Name    string // the name that its certificate should bear, if not the address's
}

func (n Node) dial(ctx context.Context, options Options) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, options.Timeout)
	defer cancel()
	network := "tcp"
	if strings.Contains(n.Address, "/") {
		network = "unix"
	}
	if options.TLS == nil {
		return new(net.Dialer).DialContext(ctx, network, n.Address)
	}
	config := options.TLS.Clone()
	if config.ServerName == "" {
		config.ServerName = n.Name
	}
	return (&tls.Dialer{Config: config}).DialContext(ctx, network, n.Address)
}

// ParseNode accepts host, host:port, an IPv6 address, unix:PATH, or a path with a slash.
func ParseNode(address string) (Node, error) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok && path != "" {
		if !strings.Contains(path, "/") {
			path = "./" + path
		}
		return Node{Address: path}, nil
	}
	if strings.Contains(address, "/") && !strings.Contains(address, "://") {
		return Node{Address: address}, nil
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), defaultPort
	}
	bare, _, _ := strings.Cut(host, "%")
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 || host == "" || strings.Contains(host, ":") && net.ParseIP(bare) == nil {
		return Node{}, fmt.Errorf("address %q is not HOST, HOST:PORT or the path of a socket", address)
	}
	return Node{Address: net.JoinHostPort(host, port)}, nil
}

// ParseMember reads host|ip|port, as discovery prints it. The IP address may be empty.
func ParseMember(member string) (Node, error) {
	if parts := strings.Split(member, "|"); len(parts) == 3 && !strings.Contains(member, "/") { // a remote list never names a local socket
		address := net.JoinHostPort(cmp.Or(parts[1], parts[0]), parts[2])
		if node, err := ParseNode(address); err == nil && node.Address == address {
			return Node{Address: address, Name: parts[0]}, nil
		}
	}
	return Node{}, fmt.Errorf("address %q is not HOST|IP|PORT", member)
}

// Cluster asks a discovery endpoint for the members of its cluster.
func (c *Conn) Cluster() ([]Node, error) {
	request := c.clusterText
	if c.options.SASL {
		request = c.clusterBinary
	}
	config, err := request()
	if err != nil {
		return nil, err
	}
	return parseCluster(string(config))
}

var errNoDiscovery = fmt.Errorf("%w: the server is not a discovery endpoint", ErrUnsupported)

func (c *Conn) clusterText() ([]byte, error) {
	line, err := c.command("config get cluster")
	if IsUnknownCommand(err) || line == "END" {
		return nil, errNoDiscovery
	} else if err != nil {
		return nil, err
	}
	words := strings.Fields(line)
	if len(words) != 4 || words[0] != "CONFIG" {
		return nil, unexpected(line)
	}
	config, err := c.readValue(words[3], maxClusterLen)
	if err != nil {
		return nil, err
	}
	return config, c.expectEnd()
}

func (c *Conn) clusterBinary() ([]byte, error) {
	reply, err := c.exchange(packet{opcode: opConfigGet, key: "cluster"})
	switch {
	case err != nil:
		return nil, err
	case reply.status == statusUnknownCommand || reply.status == statusNotFound:
		return nil, errNoDiscovery
	}
	return reply.value, reply.failure()
}

// parseCluster reads "<version>\n<host>|<ip>|<port> ...\n".
func parseCluster(config string) ([]Node, error) {
	_, members, _ := strings.Cut(config, "\n")
	var nodes []Node
	for member := range strings.FieldsSeq(members) {
		node, err := ParseMember(member)
		if err != nil {
			return nil, unexpected(member)
		}
		if !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
		}
	}
	if len(nodes) == 0 {
		return nil, &ServerError{"the discovery endpoint lists no nodes"}
	}
	return nodes, nil
}
