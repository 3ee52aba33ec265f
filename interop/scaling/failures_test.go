package scaling_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

func underLoad(t *testing.T, disturb func(*example, *load)) {
	t.Run("twemproxy", func(t *testing.T) {
		e := newExample(t)
		e.run(0, "start")
		l := startLoad(t, e.nodes(), func() client { return newPlainClient(t, e.proxy()) })
		disturb(e, l)
		l.finish()
	})
	t.Run("ketama client", func(t *testing.T) {
		e := newExample(t)
		e.run(0, append([]string{"start"}, nodeNames...)...)
		l := startLoad(t, e.nodes(), func() client { return newKetamaClient(t, e.nodes()) })
		disturb(e, l)
		l.finish()
	})
}

func TestOneNodeKilled(t *testing.T) {
	underLoad(t, func(e *example, l *load) {
		victim := &l.nodes[1]
		victim.disturbed.Store(true)
		// After a warm restart, so that a saved file that is loaded twice would show as old values.
		e.run(0, "restart", "node2")
		l.await(&victim.served)
		victim.emptied.Store(true)
		e.kill(1)
		l.await(&victim.failed, &l.nodes[0].served, &l.nodes[2].served)
		e.run(0, "start", "node2")
		l.await(&victim.served)
	})
}

func TestEachNodeRestartedInTurn(t *testing.T) {
	underLoad(t, func(e *example, l *load) {
		for i, name := range nodeNames {
			l.nodes[i].disturbed.Store(true)
			e.run(0, "stop", name)
			l.await(&l.nodes[i].failed)
			e.run(0, "start", name)
			l.await(&l.nodes[i].served)
		}
	})
}

const ejectingProxy = `pool:
  listen: %s
  distribution: ketama
  auto_eject_hosts: true
  server_failure_limit: 1
  server_retry_timeout: 500
  servers:
    - %s:1 node1
    - %s:1 node2
`

// This is the hazard that docs/operating.md describes, and its remedy.
func TestEjectedNodeComesBackWarm(t *testing.T) {
	for maxAge, want := range map[string]string{"1h": "old", "1ms": ""} {
		t.Run("restart-max-age="+maxAge, func(t *testing.T) {
			t.Parallel()
			dir, port, proxy := harness.Dir(t), harness.FreePort(t), harness.Loopback(harness.FreePort(t))
			command := harness.Command{Path: harness.Binary(t), Args: []string{
				"-l", "127.0.0.1", "-p", port, "-e", filepath.Join(dir, "cache"), "--restart-max-age", maxAge,
			}}
			node, other := harness.Launch(t, command, harness.Loopback(port)), harness.Start(t)
			harness.Launch(t, harness.Command{Path: "nutcracker", Args: []string{
				"-c", harness.File(t, "proxy.yml", fmt.Sprintf(ejectingProxy, proxy, node.Addr, other.Addr)),
				"-o", filepath.Join(dir, "log"), "-p", filepath.Join(dir, "pid"), "-a", "127.0.0.1", "-s", harness.FreePort(t),
			}}, proxy)
			app, direct := newPlainClient(t, proxy), newPlainClient(t, node.Addr)

			var key string
			tried := 0
			harness.Eventually(t, func() error {
				tried++
				key = fmt.Sprint(tried, ":key")
				must(t, app.write(key, "old"))
				return holds(direct, key, "old")
			})
			node.Stop(t)
			harness.Eventually(t, func() error { return app.write(key, "new") })
			must(t, holds(newPlainClient(t, other.Addr), key, "new"))
			harness.Launch(t, command, node.Addr)
			harness.Eventually(t, func() error { return holds(app, key, want) })
		})
	}
}

func holds(c client, key, want string) error {
	got, err := c.read(key)
	if err == nil && got != want {
		return fmt.Errorf("%s is %q, want %q", key, got, want)
	}
	return err
}
