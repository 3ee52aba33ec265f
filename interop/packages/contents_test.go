package packages

import (
	"debug/buildinfo"
	"path/filepath"
	"regexp"
	"testing"
)

// expectManual checks that dir has every page and image of docs/, in the place that links expect.
func expectManual(t *testing.T, dir string) {
	t.Helper()
	run(t, dir, nil, "diff", "--recursive", "--brief", "--exclude=NOTICES", checkout(t)+"/docs", ".")
}

// expectNotices checks for a licence text under each module that the programs in bin say they contain.
func expectNotices(t *testing.T, path, bin string) {
	t.Helper()
	notices := read(t, path)
	for _, program := range []string{"warmshelf", "warmshelfctl"} {
		info, err := buildinfo.ReadFile(filepath.Join(bin, program))
		if err != nil || len(info.Deps) == 0 {
			t.Fatalf("%s names no modules: %v", program, err)
		}
		titles := []string{info.GoVersion}
		for _, module := range info.Deps {
			titles = append(titles, module.Path+" "+module.Version)
		}
		for _, title := range titles {
			if !regexp.MustCompile(`\n=+ ` + regexp.QuoteMeta(title) + `: \S+\n\n[^=]*(?i:copyright|license)`).MatchString(notices) {
				t.Errorf("%s lacks the licence of %s", path, title)
			}
		}
	}
}
