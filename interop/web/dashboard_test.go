package web_test

import (
	"net"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

// heat reads a key in so many batches that several must be sampled.
func heat(conn *harness.Conn, key string) {
	for range 4000 {
		conn.Expect("mg "+key+"\r\n", "HD\r\n")
	}
}

func TestDashboardShowsTheCache(t *testing.T) {
	server, addr := start(t)
	p := open(t, "http://"+addr+"/")
	p.awaitText("#state", "Live")
	p.awaitText("#sizes .body", "The cache is empty.")
	p.awaitText("#hot-keys .body", "No key stands out.")
	p.await(`document.querySelector("#flash").checkVisibility()`, "false")
	p.screenshot("empty")

	conn := harness.Dial(t, server.Addr)
	set(conn, "user:1", 3000, 200)
	set(conn, "user:2", 3000, 200)
	set(conn, "bare", 0, 1)
	heat(conn, "user:1")
	conn.Expect(strings.Repeat("mg none\r\n", 1000), strings.Repeat("EN\r\n", 1000))
	p.awaitText("#hit-ratio .legend", ".*overall\\s*80%")
	p.awaitText("#connections strong", "1")
	p.awaitText("#memory .legend", ".*limit\\s*64 MiB")
	p.awaitText("#about", ".* 3 items")
	p.awaitText("#hot-keys tbody", `.*user:1\s.*`)
	p.awaitText("#hot-keys .note", ".*sample.*")
	p.awaitText("#prefixes tbody", `user:\s+2\s.*no prefix\s+1\s.*`)
	p.awaitText("#sizes tbody", `up to 16 B\s+1\s.*up to 256 B\s+2\s.*`)
	p.awaitText("#expiries tbody", `.*up to 1 h\s+2\s.*never\s+1\s.*`)
	// The plot is 1000 high, so a line that leaves the floor shows the requests above.
	p.await(`document.querySelector("#requests .line.series-0").getBBox().y < 600`, "true")
	p.await(`performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.origin))`, "true")
}

func TestDashboardKeepsKeysAsText(t *testing.T) {
	const key = `<script>window.ran=1</script><img/src=x/onerror=window.ran=1>:"'&amp;`
	server, addr := start(t)
	conn := harness.Dial(t, server.Addr)
	set(conn, key, 0, 1)
	heat(conn, key)
	p := open(t, "http://"+addr+"/")
	p.awaitText("#hot-keys .key", regexp.QuoteMeta(key))
	p.awaitText("#prefixes .key", regexp.QuoteMeta(key[:strings.Index(key, ":")+1]))
	p.await(`[window.ran, document.querySelectorAll("main script, main img").length]`, ",0")
}

// lowestContrast is the WCAG contrast ratio of the least readable text on the cards.
const lowestContrast = `(() => {
	const luminance = (color) => color.match(/[\d.]+/g).slice(0, 3).map((c) => c / 255)
		.map((c) => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4)
		.reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0.05);
	const card = luminance(getComputedStyle(document.querySelector("section")).backgroundColor);
	return Math.min(...[...document.querySelectorAll("section *")].map((e) => luminance(getComputedStyle(e).color))
		.map((text) => Math.max(text, card) / Math.min(text, card)));
})()`

func TestDashboardIsReadableEverywhere(t *testing.T) {
	server, addr := start(t)
	conn, key := harness.Dial(t, server.Addr), strings.Repeat("long", 62)+":k"
	set(conn, key, 0, 1)
	heat(conn, key)
	p := open(t, "http://"+addr+"/")
	p.awaitText("#hot-keys .key", key)
	p.expectReadable("")
}

// expectReadable tries both colour schemes at three widths. The prefix names the screenshots.
func (p page) expectReadable(prefix string) {
	t := p.t
	t.Helper()
	backgrounds := map[string]bool{}
	for _, scheme := range []string{"light", "dark"} {
		p.prefer(scheme)
		backgrounds[p.evaluate("getComputedStyle(document.body).backgroundColor")] = true
		if contrast, err := strconv.ParseFloat(p.evaluate(lowestContrast), 64); err != nil || !(contrast >= 4.5) {
			t.Errorf("%s: the lowest contrast is %v (%v)", scheme, contrast, err)
		}
		for _, width := range []int64{320, 800, 1280} {
			p.resize(width, 800)
			p.await(`[document.documentElement, ...document.querySelectorAll("section")].filter((e) => e.scrollWidth > e.clientWidth).length`, "0")
			p.screenshot(prefix + scheme + strconv.FormatInt(width, 10))
		}
	}
	if len(backgrounds) != 2 {
		t.Errorf("light and dark look alike: %v", backgrounds)
	}
}

func TestDashboardSaysWhenTheServerIsGone(t *testing.T) {
	server, addr := start(t)
	conn := harness.Dial(t, server.Addr)
	set(conn, "a", 0, 1)
	heat(conn, "a")
	p := open(t, "http://"+addr+"/")
	p.awaitText("#requests strong", "0")

	server.Signal(syscall.SIGSTOP)
	t.Cleanup(func() { server.Signal(syscall.SIGCONT) })
	p.awaitText("#state", "Unreachable")
	server.Signal(syscall.SIGCONT)
	p.awaitText("#state", "Live")

	server.Stop(t)
	p.awaitText("#state", "Unreachable")
	p.awaitText("#notice", "The server is not answering. These figures are from .*")
	p.screenshot("gone")

	harness.Start(t, "--http", addr)
	p.awaitText("#state", "Live")
	p.awaitText("#notice", "")
	p.awaitText("#requests strong", "0")
	// The new server's totals are lower, which must not be drawn as a negative rate.
	p.await(`((box) => box.y + box.height)(document.querySelector("#requests .line.series-0").getBBox())`, "1000")
}

func TestDashboardUnderX(t *testing.T) {
	server, addr := start(t, "-X")
	set(harness.Dial(t, server.Addr), "user:1", 0, 1)
	p := open(t, "http://"+addr+"/")
	p.awaitText("#hot-keys .body", "Keys are hidden.*-X.")
	p.awaitText("#prefixes .body", "Keys are hidden.*-X.")
	p.awaitText("#sizes tbody", `up to 16 B\s+1\s.*`)
}

func TestDashboardWithALogin(t *testing.T) {
	_, addr := start(t, "-Y", harness.AuthFile(t))
	_, port, err := net.SplitHostPort(addr)
	must(t, err)
	p := open(t, "http://"+harness.User+":"+harness.Password+"@localhost:"+port+"/")
	p.awaitText("#state", "Live")
	p.awaitText("#hot-keys .body", "No key stands out.")
}
