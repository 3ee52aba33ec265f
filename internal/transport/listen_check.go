package transport

import (
	"context"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/config"
)

// CheckAddress fails as Bind would for a name that does not resolve, or an address of another host.
// It binds nothing.
func CheckAddress(spec config.Listener) error {
	if spec.Host == "" {
		return nil
	}
	addresses, err := net.DefaultResolver.LookupNetIP(context.Background(), "ip", spec.Host)
	if err != nil {
		return bindError(spec, err)
	}
	var failure error = unix.EADDRNOTAVAIL
	for _, ip := range addresses {
		if ip = ip.Unmap(); mayBind(ip) {
			return nil
		} else if ip.Is6() && ip.IsLoopback() {
			failure = ErrNoIPv6
		}
	}
	return bindError(spec, failure)
}

// mayBind says yes when in doubt.
func mayBind(ip netip.Addr) bool {
	family := "ipv6"
	if ip.Is4() {
		family = "ipv4"
	}
	anyAddress, _ := os.ReadFile("/proc/sys/net/" + family + "/ip_nonlocal_bind")
	own, err := net.InterfaceAddrs()
	if err != nil || ip.IsUnspecified() || ip.IsMulticast() || strings.HasPrefix(string(anyAddress), "1") {
		return true
	}
	return slices.ContainsFunc(own, func(addr net.Addr) bool {
		network, ok := addr.(*net.IPNet)
		return ok && (network.IP.Equal(ip.AsSlice()) || (network.IP.IsLoopback() && network.Contains(ip.AsSlice())))
	})
}

// CheckSocketPlace fails unless a Unix socket could be made at spec's path, once any socket there is gone.
func CheckSocketPlace(spec config.Listener) error {
	var err error
	switch _, absent := os.Lstat(spec.Path); {
	case strings.HasPrefix(spec.Path, "@"):
	case len(spec.Path) >= len(unix.RawSockaddrUnix{}.Path):
		err = unix.ENAMETOOLONG
	case absent == nil && socketFileAt(spec.Path) == nil:
		err = unix.EADDRINUSE
	default:
		err = unix.Access(filepath.Dir(spec.Path), unix.W_OK|unix.X_OK)
	}
	if err != nil {
		return bindError(spec, err)
	}
	return nil
}
