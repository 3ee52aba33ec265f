// Package stress puts the built server under concurrency, overload, bad clients and kills.
// The tests are quick by default:
//
//	go test ./internal/stress -long -timeout 1h    the ten-minute soak, and more rounds of all else
//	go test ./internal/stress -run Soak -soak 2m
//	go test ./internal/stress -seed N              the random choices of an earlier run
package stress

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

var (
	long     = flag.Bool("long", false, "run the long form of each test")
	soakTime = flag.Duration("soak", 0, "length of the soak (default 4s, or 10m with -long)")
	seed     = flag.Uint64("seed", 0, "seed of all random choices (default a new one)")
	binary   = flag.String("binary", "", "the server to test (default one built from this tree)")
)

const (
	mib = 1 << 20
	// A start with this -m runs 16 threads. Tests then lower the limit.
	memoryForThreads = 256
)

func TestMain(m *testing.M) {
	flag.Parse()
	if testing.Short() {
		return // all of these take seconds
	}
	if *seed == 0 {
		*seed = rand.Uint64()
	}
	fmt.Println("-seed", *seed)
	if err := run(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(m *testing.M) error {
	// go test kills a run that outlasts its -timeout, and only its command line can change that.
	needed := *soakTime + quickOrLong(0, 30*time.Minute)
	if timeout := flag.Lookup("test.timeout").Value.(flag.Getter).Get().(time.Duration); timeout > 0 && timeout <= needed {
		return fmt.Errorf("this run needs a -timeout above %v, such as -timeout 0", needed)
	}
	if *binary == "" {
		dir, err := os.MkdirTemp("", "stress")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		*binary = filepath.Join(dir, "warmshelf")
		build := exec.Command("go", "build", fmt.Sprint("-race=", offheap.Race), "-buildvcs=false", "-o", *binary, "../../cmd/warmshelf")
		if !offheap.Race {
			build.Env = append(os.Environ(), "CGO_ENABLED=0") // as the packages are built
		}
		if output, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("building the server: %w\n%s", err, output)
		}
	}
	m.Run()
	return nil
}

// random gives each stream of one run its own choices.
func random(stream int) *rand.Rand { return rand.New(rand.NewPCG(*seed, uint64(stream))) }

// eachThreadCount runs a test with one thread, with few, and with more than there are cores.
func eachThreadCount(t *testing.T, test func(t *testing.T, threads int)) {
	for _, threads := range []int{1, 2, 4, 16} {
		t.Run(fmt.Sprint(threads, " threads"), func(t *testing.T) { test(t, threads) })
	}
}

func quickOrLong[T any](quick, longer T) T {
	if *long {
		return longer
	}
	return quick
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	servertest.Eventually(t, what, holds)
}

// patience bounds each request. It tells a server that is stuck from one that is slow.
const patience = servertest.Patience

func deadline() time.Time { return time.Now().Add(patience) }
