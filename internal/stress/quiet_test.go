package stress

import (
	"net/http"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"
)

// The loops of a quiet server keep their processors while Go's monitor sleeps. Goroutines that
// wait for the network must still be woken.
func TestTheHTTPPortAnswersBesideALightLoad(t *testing.T) {
	eachThreadCount(t, func(t *testing.T, threads int) {
		p := start(t, "-t", strconv.Itoa(threads), "-m", "256", "--http", "127.0.0.1:0")
		p.awaitLog("listening")
		address := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(p.log())
		c, web := p.dial(), http.Client{Timeout: patience}
		defer web.CloseIdleConnections()
		for range 2 {
			for range 30 + 4*threads {
				must(t, c.sync())
				time.Sleep(3 * time.Millisecond) // the pace of the load
			}
			reply, err := web.Get(address + "/healthz")
			must(t, err)
			must(t, reply.Body.Close())
		}
	})
}

func TestALightLoadNeedsNoPreemptionSignals(t *testing.T) {
	t.Setenv("GODEBUG", "asyncpreemptoff=1")
	t.Setenv("GOGC", "1") // so that reports start collections
	p := start(t)
	for range 100 {
		p.admin().Stats("")
		time.Sleep(3 * time.Millisecond) // the pace of the load
	}
	p.stopCleanly(syscall.SIGTERM)
}
