package kubernetes_test

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

// startDNS serves the records that Kubernetes makes for the service, and returns the member line for them.
func startDNS(t *testing.T, m *manifests) (addr, members string) {
	port := m.service.Spec.Ports[0]
	var zone, words []string
	for i := range *m.set.Spec.Replicas {
		pod := fmt.Sprintf("%s-%d.%s", m.set.Name, i, m.service.Name)
		zone = append(zone,
			fmt.Sprintf("_%s._tcp.%s. SRV 0 1 %d %s.", port.Name, m.service.Name, port.Port, pod),
			fmt.Sprintf("%s. A 127.0.0.%d", pod, i+1))
		words = append(words, fmt.Sprintf("%s|127.0.0.%d|%d", pod, i+1, port.Port))
	}
	answers := map[string][]dns.RR{}
	for _, text := range zone {
		record, err := dns.NewRR(text)
		must(t, err)
		answers[record.Header().Name] = append(answers[record.Header().Name], record)
	}
	socket, err := net.ListenPacket("udp", harness.Loopback("0"))
	must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	go func() {
		_ = dns.ActivateAndServe(nil, socket, dns.HandlerFunc(func(w dns.ResponseWriter, request *dns.Msg) {
			reply := new(dns.Msg).SetReply(request)
			reply.Answer = answers[request.Question[0].Name]
			_ = w.WriteMsg(reply)
		}))
	}()
	return socket.LocalAddr().String(), strings.Join(words, " ")
}

func TestServerRunsWithThePodsArguments(t *testing.T) {
	t.Run("memory", func(t *testing.T) { runPod(t, readManifests(t), "") })
	t.Run("flash", func(t *testing.T) {
		m := readManifests(t, flashVariant)
		path, gibibytes := m.flashFile()
		// Each ext_path adds a file, so this one is moved in place. The file is sparse.
		i := slices.Index(m.container.Args, "--extended="+m.argument("extended"))
		m.container.Args[i] = strings.Replace(m.container.Args[i], filepath.Dir(path), harness.Dir(t), 1)
		runPod(t, m, strconv.FormatInt(gibibytes<<30, 10))
	})
}

func runPod(t *testing.T, m *manifests, flashBytes string) {
	port, web := harness.FreePort(t), harness.Loopback(harness.FreePort(t))
	nameServer, members := startDNS(t, m)
	file := filepath.Join(harness.Dir(t), filepath.Base(m.argument("memory-file")))

	// The later of two options wins, so these move the pod onto loopback and change nothing else.
	pod := harness.Command{Path: harness.Binary(t), Args: append(m.container.Args,
		"--listen=127.0.0.1", "--port="+port, "--http="+web, "--memory-file="+file, "--cluster-dns-server="+nameServer)}
	if security := m.set.Spec.Template.Spec.SecurityContext; os.Geteuid() == 0 {
		pod.User = &syscall.Credential{Uid: uint32(*security.RunAsUser), Gid: uint32(*security.RunAsGroup)}
	}
	start := func() (*harness.Server, *harness.Conn) {
		server := harness.Launch(t, pod, harness.Loopback(port))
		for _, probe := range m.probes() {
			harness.Eventually(t, func() error { return passes("http://" + web + probe.HTTPGet.Path) })
		}
		return server, harness.Dial(t, server.Addr)
	}

	server, conn := start()
	expect(t, "limit_maxbytes", conn.Stats("stats")["limit_maxbytes"], strconv.FormatInt(m.number("memory-limit")<<20, 10))
	expect(t, "extstore_limit_maxbytes", conn.Stats("stats")["extstore_limit_maxbytes"], flashBytes)
	conn.Expect("set k 0 0 4\r\nwarm\r\nconfig get cluster\r\n", "STORED\r\nCONFIG cluster 0 ")
	conn.Line() // the length
	conn.Line() // the version
	expect(t, "members", conn.Line(), members)
	server.Signal(syscall.SIGTERM)
	expect(t, "exit code", server.Wait(t), 0)

	_, conn = start()
	conn.Expect("get k\r\n", "VALUE k 0 4\r\nwarm\r\nEND\r\n")
}

func passes(url string) error {
	response, err := (&http.Client{Timeout: harness.Patience}).Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", url, response.Status)
	}
	return nil
}
