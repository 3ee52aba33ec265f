package ctl

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/warmshelf/warmshelf/internal/certs"
	"github.com/warmshelf/warmshelf/internal/client"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/textfile"
)

const (
	serverVariable   = "WARMSHELF_SERVER"
	userVariable     = "WARMSHELF_USER"
	passwordVariable = "WARMSHELF_PASSWORD"
)

// access holds the TLS and login flags. There is no flag for the password
// itself, because other users can read a command line.
type access struct {
	user, passwordFile string
	sasl               bool

	tls, insecure                         bool
	caFile, certFile, keyFile, serverName string
}

func (c *access) register(flags *pflag.FlagSet, prefix string) {
	flags.StringVar(&c.user, prefix+"user", "", "log in under this `name` (default $"+userVariable+")")
	flags.StringVar(&c.passwordFile, prefix+"password-file", "", "read the password from this `file` (default: the value of $"+passwordVariable+")")
	flags.BoolVar(&c.sasl, prefix+"sasl", false, "use SASL PLAIN and the binary protocol, which cannot list keys")
	flags.BoolVar(&c.tls, prefix+"tls", false, "use TLS; every other TLS flag implies it")
	flags.StringVar(&c.caFile, prefix+"tls-ca", "", "trust the certificates in this PEM `file` instead of the system's")
	flags.StringVar(&c.certFile, prefix+"tls-cert", "", "present the client certificate in this PEM `file`")
	flags.StringVar(&c.keyFile, prefix+"tls-key", "", "the client certificate's key `file` (default: the certificate's file)")
	flags.StringVar(&c.serverName, prefix+"tls-server-name", "", "expect this `name` in the server's certificate")
	flags.BoolVar(&c.insecure, prefix+"tls-insecure", false, "do not verify the server's certificate")
}

func (a *app) options(c *access) (options client.Options, err error) {
	if a.timeout <= 0 || a.patience < 0 {
		return options, usageError("--timeout must be above zero, and --wait not below")
	}
	options = client.Options{User: cmp.Or(c.user, a.Getenv(userVariable)), SASL: c.sasl, Timeout: a.timeout, Patience: a.patience}
	if options.Password, err = a.password(c, options.User); err != nil {
		return options, err
	}
	options.TLS, err = c.tlsConfig()
	return options, err
}

func (a *app) password(c *access, user string) (string, error) {
	switch {
	case user == "" && c.passwordFile != "":
		return "", usageError("--password-file needs --user")
	case user == "":
		return "", nil
	case c.passwordFile == "" && a.Getenv(passwordVariable) == "":
		return "", usageError("--user needs a password: give --password-file or set %s", passwordVariable)
	case c.passwordFile == "":
		return a.Getenv(passwordVariable), nil
	}
	lines, err := textfile.ReadLines(c.passwordFile)
	if err != nil {
		return "", fmt.Errorf("password file %q: %w", c.passwordFile, err)
	}
	password := cmp.Or(lines...)
	// Each of these may be meant, but a refused login would not point at it.
	switch {
	case password == "":
		a.warn("password file %q is empty, and so is the password", c.passwordFile)
	case strings.TrimSpace(password) != password:
		a.warn("password file %q: the spaces around the password count as part of it", c.passwordFile)
	case !utf8.ValidString(password):
		a.warn("password file %q is not UTF-8, so the server's file must hold the same bytes", c.passwordFile)
	}
	return password, nil
}

func (c *access) tlsConfig() (_ *tls.Config, err error) {
	if !c.tls && !c.insecure && c.caFile+c.certFile+c.keyFile+c.serverName == "" {
		return nil, nil
	}
	settings := &tls.Config{ServerName: c.serverName, InsecureSkipVerify: c.insecure}
	if c.caFile != "" {
		if settings.RootCAs, err = certs.ReadServerAuthorities(certs.File{Option: "trusted certificates", Path: c.caFile}); err != nil {
			return nil, err
		}
	}
	if c.certFile == "" && c.keyFile != "" {
		return nil, usageError("--tls-key needs --tls-cert")
	}
	if c.certFile != "" {
		certificate, err := certs.ReadKeyPair(certs.File{Option: "client certificate", Path: c.certFile},
			certs.File{Option: "client key", Path: cmp.Or(c.keyFile, c.certFile)}, config.KeyPEM)
		if err != nil {
			return nil, err
		}
		settings.Certificates = []tls.Certificate{certificate}
	}
	return settings, nil
}
