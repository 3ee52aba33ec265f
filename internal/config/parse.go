package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const minMemoryLimit = 2 * mib

// parser is a Config under construction.
type parser struct {
	Config
	flags, extended []option
	args            []string // not yet scanned
	label           string   // the option being applied, as the user spelled it

	tcpPortGiven, protocolGiven bool
}

// Parse reads memcached's arguments, without the program name. getenv may be nil.
// An error is one line that names the option and the cause. It comes with the warnings, which may explain it.
func Parse(args []string, getenv func(string) string) (Config, error) {
	p := parser{Config: Default(), flags: flagOptions(), extended: extendedOptions()}
	if err := p.scan(args); err != nil {
		return Config{Warnings: p.Warnings}, err
	}
	if p.Action != ActionServe {
		return p.Config, nil
	}
	for _, step := range []func() error{p.checkSizes, p.resolveLogin, p.resolveListeners, p.checkTLS, p.Cluster.validate} {
		if err := step(); err != nil {
			return Config{Warnings: p.Warnings}, err
		}
	}
	if getenv != nil {
		p.PortFile = getenv("MEMCACHED_PORT_FILENAME")
		if p.SASL {
			p.SASLPasswordFile, p.SASLConfPath = getenv("MEMCACHED_SASL_PWDB"), getenv("SASL_CONF_PATH")
		}
	}
	return p.Config, nil
}

// WantsJSONLog finds --log-format json in a command line that Parse may refuse, wherever the fault is.
func WantsJSONLog(args []string) bool {
	p := parser{Config: Default(), flags: flagOptions(), extended: extendedOptions()}
	for p.scan(args) != nil {
		args = p.args
	}
	return p.JSONLog
}

func (p *parser) apply(opt option, label, value string) error {
	if opt.arg != "" && value == "" && !strings.HasPrefix(opt.name, "ext_") {
		return fmt.Errorf("%s: needs a value", label)
	}
	p.label = label
	err := opt.set(p, value)
	switch {
	case err == nil:
		return nil
	case opt.arg == "":
		return fmt.Errorf("%s: %w", label, err)
	}
	return fmt.Errorf("%s %q: %w", label, value, err)
}

func (p *parser) warnf(format string, args ...any) {
	if line := fmt.Sprintf(format, args...); !slices.Contains(p.Warnings, line) {
		p.Warnings = append(p.Warnings, line)
	}
}

func (p *parser) checkSizes() error {
	if int64(p.MaxItemSize) > p.MemoryLimit/2 {
		return fmt.Errorf("-I: an item of %d bytes is more than half of -m %d; raise -m or lower -I",
			p.MaxItemSize, p.MemoryLimit/mib)
	}
	if p.MemoryLimit < minMemoryLimit {
		p.MemoryLimit = minMemoryLimit
		p.warnf("-m: raised to %d, the smallest cache", minMemoryLimit/mib)
	}
	return nil
}

// resolveLogin leaves no protocol or transport by which a client could skip the login.
func (p *parser) resolveLogin() error {
	if p.SASL && p.AuthFile != "" {
		p.SASL = false
		p.warnf("-S has no effect beside -Y: clients log in over the text protocol")
	}
	flag, protocol := p.login()
	switch {
	case flag == "":
		return nil
	case p.protocolGiven && p.Protocol != protocol:
		return fmt.Errorf("-B: %s works only with the %s protocol", flag, protocol)
	case p.UDPPort != 0 && p.UnixSocket == "":
		return fmt.Errorf("-U: UDP has no login and cannot be used with %s; use -U 0", flag)
	}
	p.Protocol = protocol
	return nil
}

// login gives the option that demands a login, if any, and the one protocol that can carry it.
func (p *parser) login() (flag string, protocol Protocol) {
	switch {
	case p.SASL:
		return "-S", ProtocolBinary
	case p.AuthFile != "":
		return "-Y", ProtocolASCII
	}
	return "", ProtocolAuto
}

func (p *parser) checkTLS() error {
	if !p.TLS.Enabled {
		if p.TLS != Default().TLS {
			p.warnf("the ssl_* options have no effect without -Z: connections are not encrypted")
		}
		return nil
	}
	switch {
	case p.TLS.ChainCert == "":
		return errors.New("-Z: needs a certificate; add -o ssl_chain_cert=FILE,ssl_key=FILE")
	case p.TCPPort == 0:
		return errors.New("-Z: needs a TCP port, and -p is 0")
	case p.UnixSocket != "":
		p.warnf("-Z does not cover -s: the Unix socket is not encrypted")
	case p.UDPPort != 0:
		p.warnf("-Z does not cover -U: UDP is not encrypted and asks for no client certificate")
	}
	return nil
}
