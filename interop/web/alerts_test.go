package web_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

const (
	alertRules = "../../deploy/prometheus/alerts.yml"
	alertTests = "../../deploy/prometheus/alerts_test.yml"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func findAll(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	if found == nil {
		t.Fatalf("nothing matches %s", pattern)
	}
	return found
}

func TestAlertsFireWhenTheyShould(t *testing.T) {
	t.Parallel()
	harness.Run(t, harness.Command{Path: "promtool", Args: []string{"test", "rules", alertTests}})
}

func TestEachAlertHasItsTestAndItsEntry(t *testing.T) {
	tests, page := readText(t, alertTests), readText(t, "../../docs/troubleshooting.md")
	entry := regexp.MustCompile(`(?s)^\*\*Symptom:\*\* .+\*\*Cause:\*\* .+\*\*What to do:\*\* .`)
	for _, alert := range findAll(t, `alert: (\w+)`, readText(t, alertRules)) {
		_, rest, _ := strings.Cut(page, "\n## "+alert+"\n\n")
		if section, _, _ := strings.Cut(rest, "\n## "); !entry.MatchString(section) {
			t.Errorf("%s has no entry with a symptom, a cause and what to do", alert)
		}
		if !strings.Contains(tests, "alertname: "+alert+"\n") {
			t.Errorf("no test makes %s fire", alert)
		}
	}
}

func TestAlertsUseOnlyMetricsThatExist(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	_, addr := start(t, append(harness.NewCertificate(t).ServerArgs(),
		"-e", filepath.Join(dir, "cache"), "-o", "ext_path="+filepath.Join(dir, "flash")+":64m")...)
	page, rules := scrape(t, addr), readText(t, alertRules)
	lint(t, page)
	for _, name := range findAll(t, `\b((?:warmshelf|memcached)_\w+)`, rules+readText(t, "../../docs/troubleshooting.md")) {
		if !strings.Contains(page, "# TYPE "+name+" ") {
			t.Errorf("there is no metric %s", name)
		}
	}
	for _, matcher := range findAll(t, `(\w+=~"[^"]+)"`, rules) {
		label, values, _ := strings.Cut(matcher, `=~"`)
		for value := range strings.SplitSeq(values, "|") {
			if !strings.Contains(page, label+`="`+value+`"`) {
				t.Errorf("no series has %s=%q", label, value)
			}
		}
	}
}
