// Package config turns memcached's command line into one typed, validated value.
// It touches no file and no socket.
package config

import (
	"io/fs"
	"path/filepath"
	"slices"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30

	defaultPort = 11211
)

// Action is what the command line asks the program to do.
type Action int

// The actions. With any but ActionServe, the rest of the Config is not validated.
const (
	ActionServe Action = iota
	ActionHelp
	ActionVersion
	ActionLicense
)

// IOBackend names the way sockets are served.
type IOBackend string

// The values of -o io_backend.
const (
	BackendAuto     IOBackend = "auto"
	BackendIOUring  IOBackend = "io_uring"
	BackendEpoll    IOBackend = "epoll"
	BackendPortable IOBackend = "portable"
)

// Config is a whole command line. Sizes are in bytes.
type Config struct {
	Action    Action
	CheckOnly bool     // --check
	Warnings  []string // one line each, to be logged at start

	// Listeners is what to bind, resolved from -l, -p, -U, -s, -B and -Z.
	Listeners []Listener

	// These five are the inputs of Listeners, kept for `stats settings`.
	Addresses  []string // -l, split at commas
	TCPPort    int      // -p; 0 is off and -1 any free port
	UDPPort    int      // -U; likewise
	UnixSocket string   // -s
	Protocol   Protocol // -B, or what -S or -Y imply

	UnixMode         fs.FileMode   // -a
	Backlog          int           // -b
	MaxConns         int           // -c
	QueueConns       bool          // no_maxconns_fast
	Threads          int           // -t
	RequestsPerEvent int           // -R
	IdleTimeout      time.Duration // 0 is never
	BufferBudget     int64         // read_buf_mem_limit; see Budget
	IOBackend        IOBackend

	MemoryLimit      int64         // -m
	MaxItemSize      int           // -I
	TemporaryTTL     int           // seconds
	DisableEvictions bool          // -M
	DisableCAS       bool          // -C
	MemoryFile       string        // -e
	MaxRestartAge    time.Duration // of the file of -e; 0 is any
	LenientCounters  bool
	NoCompression    bool
	DenseCompression bool

	EnableShutdown    bool // -A
	DisableFlush      bool // -F
	DisableDump       bool // -X
	DisableWatch      bool // -W
	DetailStats       bool // -D was given
	PrefixDelimiter   byte // -D
	TrackSizes        bool
	WatcherBufferSize int

	AuthFile         string // -Y
	SASL             bool   // -S; never together with AuthFile
	SASLPasswordFile string // $MEMCACHED_SASL_PWDB, with -S only
	SASLConfPath     string // $SASL_CONF_PATH, likewise
	TLS              TLS

	Flash   Flash
	HTTP    HTTP
	Cluster Cluster

	Verbosity  int // the number of -v
	JSONLog    bool
	Daemon     bool   // -d
	User       string // -u
	PIDFile    string // -P
	PortFile   string // $MEMCACHED_PORT_FILENAME
	LockMemory bool   // -k
	CoreDumps  bool   // -r

	// These have no effect; `stats settings` echoes them.
	GrowthFactor float64 // -f
	MinChunkSize int     // -n
	CrawlerOff   bool    // decides only how `lru_crawler enable` is answered
}

// Default is the configuration of an empty command line.
func Default() Config {
	return Config{
		Listeners:         []Listener{{Network: NetworkTCP, Port: defaultPort}},
		TCPPort:           defaultPort,
		UnixMode:          0o700,
		Backlog:           1024,
		MaxConns:          1024,
		Threads:           4,
		RequestsPerEvent:  1000,
		IOBackend:         BackendAuto,
		MemoryLimit:       64 * mib,
		MaxItemSize:       mib,
		PrefixDelimiter:   ':',
		WatcherBufferSize: 256 * kib,
		TLS:               TLS{MinVersion: defaultTLSVersion},
		Flash:             defaultFlash(),
		GrowthFactor:      1.25,
		MinChunkSize:      48,
	}
}

// A Path is a file that the configuration names.
type Path struct {
	Option string
	Name   string
}

// InputPaths are the files that the server only reads.
func (c *Config) InputPaths() []Path {
	return given([]Path{
		{"-Y", c.AuthFile}, {"MEMCACHED_SASL_PWDB", c.SASLPasswordFile}, {"SASL_CONF_PATH", c.SASLConfPath},
		{"ssl_chain_cert", c.TLS.ChainCert}, {"ssl_key", c.TLS.Key}, {"ssl_ca_cert", c.TLS.CACert},
		{"--cluster-file", c.Cluster.File},
	})
}

// RunPaths are the files through which other programs find the server.
func (c *Config) RunPaths() []Path {
	return given([]Path{{"-s", c.UnixSocket}, {"-P", c.PIDFile}, {"MEMCACHED_PORT_FILENAME", c.PortFile}})
}

func given(paths []Path) []Path {
	return slices.DeleteFunc(paths, func(path Path) bool { return path.Name == "" })
}

// HasRelativePaths reports whether the server depends on its working directory.
func (c *Config) HasRelativePaths() bool {
	paths := slices.Concat(c.InputPaths(), c.RunPaths(), given([]Path{{"-e", c.MemoryFile}}))
	for _, file := range c.Flash.Files {
		paths = append(paths, Path{"ext_path", file.Path})
	}
	return slices.ContainsFunc(paths, func(path Path) bool { return !filepath.IsAbs(path.Name) })
}

// Budget is the bytes that connections' buffers may take beyond -m.
func (c *Config) Budget() int64 {
	if c.BufferBudget == 0 {
		return 56 * mib
	}
	return c.BufferBudget
}
