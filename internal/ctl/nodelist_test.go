package ctl

import (
	"net"
	"slices"
	"testing"

	"github.com/warmshelf/warmshelf/internal/client"
)

func TestNodeLists(t *testing.T) {
	want := nodeList{{Address: "a:11211"}, {Address: "[::1]:2"}, {Address: "10.0.0.3:3", Name: "c"}, {Address: "/run/d"}}
	const members = "# begin\na\n[::1]:2 # was x, y\nc|10.0.0.3|3\nunix:/run/d\nA:11211\n# end\n"
	apps := []*app{
		{servers: []string{members}},
		{servers: []string{`"a", '[::1]:2';c|10.0.0.3|3` + "\t/run/d,"}},
		{servers: []string{"\uFEFFa\r\n[::1]:2\r", "c|10.0.0.3|3"}, serverFiles: []string{writeFile(t, "a /run/d")}},
		{Environment: Environment{Getenv: func(string) string { return members }}},
	}
	for _, content := range savedForms(members) {
		apps = append(apps, &app{serverFiles: []string{writeFile(t, content)}})
	}
	for i, a := range apps {
		if got, err := a.listedNodes(); err != nil || !slices.Equal(got, want) {
			t.Errorf("list %d: got %v (%v)", i, got, err)
		}
	}
}

func TestSocketPathMayHoldSeparators(t *testing.T) {
	t.Chdir(t.TempDir())
	const path = "./my cache #1"
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	got, err := (&app{servers: []string{"a, " + path + ",./b ./c"}}).listedNodes()
	if want := []client.Node{{Address: "a:11211"}, {Address: path}, {Address: "./b"}, {Address: "./c"}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v (%v)", got, err)
	}
}

func TestNodesOnSeparateLinesAreAllReached(t *testing.T) {
	a, b := startServer(t), startServer(t)
	say(t, b, "set p:1 0 0 1\r\nv\r\n", "STORED\r\n")
	run(t, "-s", a+"\n"+b+"\n11211", "delete", "--prefix", "p:").expect(t, exitUsage, "", `line 3: address "11211"`)
	run(t, "--server-file", writeFile(t, "# begin\n"+b+"\n"), "delete", "--prefix", "p:").expect(t, exitFile, "", "cut short")
	run(t, "-s", a+"\n"+b+"\n", "delete", "--prefix", "p:").expect(t, 0, a+": deleted 0 keys\n"+b+": deleted 1 key\n", "")
}
