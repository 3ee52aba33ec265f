package config

import (
	"errors"
	"net"
	"strconv"
	"strings"

	"github.com/warmshelf/warmshelf/internal/duration"
)

// HTTP holds the options of the metrics and dashboard listener.
type HTTP struct {
	Address string   // host:port; empty is off
	Hosts   []string // names by which browsers may reach it, beside IP addresses and localhost
}

// Cluster says where the members that discovery reports come from. At most one source is set.
type Cluster struct {
	Nodes     []string // host[:port]
	File      string
	DNSName   string // name[:port]
	DNSServer string // host:port; empty for the system's
}

// Enabled reports whether the server answers discovery requests.
func (c *Cluster) Enabled() bool { return len(c.Nodes) > 0 || c.File != "" || c.DNSName != "" }

func (c *Cluster) validate() error {
	switch {
	case len(c.Nodes) > 0 && c.File+c.DNSName != "", c.File != "" && c.DNSName != "":
		return errors.New("give only one of --cluster-nodes, --cluster-file and --cluster-dns")
	case c.DNSServer != "" && c.DNSName == "":
		return errors.New("--cluster-dns-server needs --cluster-dns")
	}
	return nil
}

// addedOptions are the flags that memcached does not have.
func addedOptions() []option {
	return []option{
		{0, "restart-max-age", "time", "start empty if the file of -e is older, as in 90s, 10m or 1d", setMaxRestartAge},
		{0, "check", "", "check the options and the files that they name, and exit",
			enable(func(p *parser) *bool { return &p.CheckOnly })},
		{0, "log-format", "name", "text or json (default text)", setLogFormat},
		{0, "http", "addr", "serve metrics, health checks and the dashboard on host:port",
			hostAndPort(func(p *parser) *string { return &p.HTTP.Address })},
		{0, "http-host", "names", "host names by which browsers may reach --http",
			list(func(p *parser) *[]string { return &p.HTTP.Hosts })},
		{0, "cluster-nodes", "list", "members for auto-discovery: host[:port], comma-separated",
			list(func(p *parser) *[]string { return &p.Cluster.Nodes })},
		{0, "cluster-file", "file", "read and watch the members in this file",
			text(func(p *parser) *string { return &p.Cluster.File })},
		{0, "cluster-dns", "name", "look the members up under name[:port]",
			text(func(p *parser) *string { return &p.Cluster.DNSName })},
		{0, "cluster-dns-server", "addr", "ask this DNS server, as host:port",
			hostAndPort(func(p *parser) *string { return &p.Cluster.DNSServer })},
	}
}

func setMaxRestartAge(p *parser, value string) error {
	age, err := duration.Parse(value)
	if err != nil || age < 0 {
		return errors.New("must be a time such as 90s, 10m or 1d")
	}
	p.MaxRestartAge = age
	return nil
}

func setLogFormat(p *parser, value string) error {
	if value != "text" && value != "json" {
		return errors.New("must be text or json")
	}
	p.JSONLog = value == "json"
	return nil
}

func hostAndPort(field func(*parser) *string) setter {
	return func(p *parser, value string) error {
		value = strings.TrimSpace(value)
		_, port, err := net.SplitHostPort(value)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if err != nil {
			return errors.New("must be host:port, as in 127.0.0.1:9150")
		}
		*field(p) = value
		return nil
	}
}

func list(field func(*parser) *[]string) setter {
	return func(p *parser, value string) error {
		for item := range strings.SplitSeq(value, ",") {
			if item = strings.TrimSpace(item); item == "" {
				return errors.New("has an empty entry")
			}
			*field(p) = append(*field(p), item)
		}
		return nil
	}
}
