package style

import (
	"flag"
	"fmt"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const repository = "../.."

var trialFolders = flag.String("folders", "", "check these folders, separated by commas, instead of those in folders.txt")

func TestTheListedFoldersKeepTheRules(t *testing.T) {
	list, err := os.ReadFile("folders.txt")
	if err != nil {
		t.Fatal(err)
	}
	folders := strings.Split(string(list), "\n")
	if *trialFolders != "" {
		folders = strings.Split(*trialFolders, ",")
	}
	for _, folder := range folders {
		if folder == "" || strings.HasPrefix(folder, "#") {
			continue
		}
		complaints, err := checkFolder(repository, folder)
		if err != nil {
			t.Error(err)
		}
		for _, complaint := range complaints {
			t.Error(complaint)
		}
	}
}

// checkFolder checks a folder's source for all platforms, without its tests and subfolders. It
// fails if there is none, so that a folder that was renamed does not go unchecked.
func checkFolder(root, folder string) (complaints []string, err error) {
	entries, err := os.ReadDir(filepath.Join(root, folder))
	if err != nil {
		return nil, err
	}
	files, hasSource := token.NewFileSet(), false
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), ".go") || strings.HasSuffix(entry.Name(), "_test.go") {
			continue
		}
		hasSource = true
		name := filepath.Join(folder, entry.Name())
		file, err := parser.ParseFile(files, filepath.Join(root, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		for _, f := range Check(file) {
			complaints = append(complaints, fmt.Sprintf("%s:%d: %s", name, files.Position(f.Pos).Line, f.Message))
		}
	}
	if !hasSource {
		return nil, fmt.Errorf("%s has no Go source", folder)
	}
	return complaints, nil
}

func TestSamples(t *testing.T) {
	for want, samples := range map[string][]string{
		"": {
			"if a {}",
			"if n := len(b); n > 0 {}",
			"if v, ok := m[k]; ok {}",
			"if e := f(); e.ready {}",
			"if err = f(); err != nil {}",
			"if n, err = f(); err != nil {}",
			"switch n := f(); n {}",
			"switch n := f(); { case a: case n > 0: }",
			"switch v := f(); v.(type) {}",
			"x = a || (b && c)",
			"x = (a || b) && c",
		},
		hiddenEffect: {
			"if w.unlock(); status == ok {}",
			"if c.queued = true; other {}",
			"if c.err = f(); c.err != nil {}",
			"if *p = f(); other {}",
			"if n++; n == limit {}",
			"if n += 2; n == limit {}",
			"if a, b = 1, 2; a > 0 {}",
			"if c <- 1; other {}",
			"if a {} else if f(); b {}",
			"switch f(); a {}",
			"switch f(); v.(type) {}",
			"go func() { if f(); a {} }()",
		},
		untestedNames: {
			"if n := f(); other { use(n) }",
			"if n := f(); other.n > 0 {}",
			"if done = true; other {}",
			"if _ = f(); other {}",
			"switch n := f(); { case other: use(n) }",
			"switch n := f(); v.(type) {}",
		},
		mixedLogic: {
			"x = a || b && c",
			"x = a && b || c",
			"for f(a || b || c && d) {}",
		},
	} {
		for _, sample := range samples {
			file, err := parser.ParseFile(token.NewFileSet(), "", "package p; func _() {"+sample+"}", 0)
			if err != nil {
				t.Fatal(err)
			}
			got := ""
			for _, f := range Check(file) {
				got += f.Message
			}
			if got != want {
				t.Errorf("%s: got %q, want %q", sample, got, want)
			}
		}
	}
}

func TestAComplaintNamesFileAndLineAndSparesTests(t *testing.T) {
	root := t.TempDir()
	if _, err := checkFolder(root, "."); err == nil {
		t.Error("a folder without source passed")
	}
	for _, name := range []string{"bad.go", "bad_test.go"} {
		if err := os.WriteFile(filepath.Join(root, name), []byte("package p\n\nvar x = a || b && c\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	got, err := checkFolder(root, ".")
	if want := []string{"bad.go:3: " + mixedLogic}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
}
