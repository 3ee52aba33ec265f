package cluster

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A member is one node of the cluster.
type member struct {
	host string
	ip   netip.Addr // zero until a name is looked up
	port uint16
}

const maxHostName = 253

// The last label holds more than digits, so that a mistyped or cut address is not a name.
var hostName = regexp.MustCompile(`^([a-z0-9_][a-z0-9_-]{0,62}\.)*([a-z_]|[0-9]+[a-z_-])[a-z0-9_-]*\.?$`)

// IsHostName reports whether host has the form of a name, in any case.
func IsHostName(host string) bool {
	return len(host) <= maxHostName && hostName.MatchString(strings.ToLower(host))
}

// parseMember reads host, host:port, [IPv6]:port, or host|ip|port as discovery prints it.
func parseMember(entry string, defaultPort uint16) (member, error) {
	host, ip, port, hasPort := splitMember(entry)
	m := member{host: strings.ToLower(host), port: defaultPort}
	if hasPort {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 {
			return m, fmt.Errorf("%.80q is not host or host:port with a port from 1 to 65535", entry)
		}
		m.port = uint16(number)
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		m.ip = addr.Unmap()
		m.host = m.ip.String()
	} else if !IsHostName(m.host) {
		return m, fmt.Errorf("%.80q is not host or host:port with a valid name or IP address", entry)
	}
	if ip != "" {
		addr, err := netip.ParseAddr(ip)
		if err != nil {
			return m, fmt.Errorf("%.80q is not host|ip|port with a valid IP address", entry)
		}
		m.ip = addr.Unmap()
	}
	if m.ip.IsUnspecified() || m.ip.Zone() != "" || strings.Contains(m.host, "%") {
		return m, fmt.Errorf("%.80q is not an address that a client can connect to", entry)
	}
	return m, nil
}

func splitMember(entry string) (host, ip, port string, hasPort bool) {
	if parts := strings.Split(entry, "|"); len(parts) == 3 {
		return parts[0], parts[1], parts[2], true
	}
	if host, port, err := net.SplitHostPort(entry); err == nil {
		return host, "", port, true
	}
	if strings.HasPrefix(entry, "[") && strings.HasSuffix(entry, "]") {
		entry = entry[1 : len(entry)-1]
	}
	return entry, "", "", false
}

// canonical sorts members and drops repeats, so that all nodes give one order whatever their
// source's. Shorter hosts come first: node-10 then follows node-9 and moves no other node.
func canonical(members []member) []member {
	slices.SortFunc(members, func(a, b member) int {
		return cmp.Or(cmp.Compare(len(a.host), len(b.host)), cmp.Compare(a.host, b.host), cmp.Compare(a.port, b.port), a.ip.Compare(b.ip))
	})
	return slices.Compact(members)
}

func memberLine(members []member) string {
	words := make([]string, len(members))
	for i, m := range members {
		words[i] = fmt.Sprintf("%s|%s|%d", strings.TrimSuffix(m.host, "."), m.ip, m.port)
	}
	return strings.Join(words, " ")
}
