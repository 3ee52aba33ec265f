//go:build apiserver

package kubernetes_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

var kubeBin = flag.String("kube-bin", "", "the folder with kube-apiserver, kubectl and etcd")

// TestAPIServer applies the manifests under the restricted Pod Security profile.
// There is no controller and no kubelet, so pods are admitted but never start.
func TestAPIServer(t *testing.T) {
	api := startAPIServer(t)

	// These are the commands that the manual and the flash variant give.
	for name, files := range map[string][]string{
		"memory": {directory},
		"flash":  {directory + "service.yaml", directory + "disruption-budget.yaml", flashVariant},
	} {
		t.Run("the profile admits "+name, func(t *testing.T) {
			namespace := api.newRestrictedNamespace(t)
			must(t, namespace.apply(t, files...))
			must(t, namespace.createPods(t))
		})
	}

	// Each violation, under the words with which the API server refuses it.
	for reason, violate := range map[string]func(*core.PodSpec){
		// The baseline profile allows this one, so it shows that the profile is the restricted one.
		"unrestricted capabilities": func(pod *core.PodSpec) {
			pod.Containers[0].SecurityContext.Capabilities = nil
		},
		"forbidden sysctls": func(pod *core.PodSpec) {
			pod.SecurityContext.Sysctls = []core.Sysctl{{Name: "net.core.somaxconn", Value: "4096"}}
		},
	} {
		t.Run("the profile refuses "+reason, func(t *testing.T) {
			set := readManifests(t).set
			violate(&set.Spec.Template.Spec)
			namespace := api.newRestrictedNamespace(t)
			expectViolation(t, namespace.apply(t, manifestFile(t, set)), reason)
			expectViolation(t, namespace.createPods(t), reason)
		})
	}
}

func expectViolation(t *testing.T, err error, reason string) {
	t.Helper()
	if err == nil {
		t.Fatalf("a pod with %s was accepted", reason)
	}
	if !strings.Contains(err.Error(), `PodSecurity "restricted:latest": `+reason) {
		t.Errorf("refused, but not for %s: %v", reason, err)
	}
}

// A client is kubectl with the options that lead to the test's API server, and perhaps to a namespace of it.
type client struct {
	options []string
}

func kubeTool(t *testing.T, name string) string {
	t.Helper()
	path, err := exec.LookPath(filepath.Join(*kubeBin, name))
	if err != nil {
		t.Fatalf("%v (-kube-bin names the folder with kube-apiserver, kubectl and etcd)", err)
	}
	return path
}

// startAPIServer runs etcd and kube-apiserver on loopback until the test ends.
func startAPIServer(t *testing.T) client {
	dir, certificate, token := t.TempDir(), harness.NewCertificate(t), rand.Text()

	etcdAddr := harness.Loopback(harness.FreePort(t))
	etcdURL, peerURL := "http://"+etcdAddr, "http://"+harness.Loopback(harness.FreePort(t))
	harness.Launch(t, harness.Command{Path: kubeTool(t, "etcd"), Args: []string{
		"--data-dir=" + dir + "/etcd",
		"--listen-client-urls=" + etcdURL,
		"--advertise-client-urls=" + etcdURL,
		"--listen-peer-urls=" + peerURL,
		"--initial-advertise-peer-urls=" + peerURL,
		"--initial-cluster=default=" + peerURL,
	}}, etcdAddr)

	port := harness.FreePort(t)
	harness.Launch(t, harness.Command{Path: kubeTool(t, "kube-apiserver"), Args: []string{
		"--etcd-servers=" + etcdURL,
		"--bind-address=127.0.0.1",
		"--secure-port=" + port,
		"--advertise-address=127.0.0.1",
		"--endpoint-reconciler-type=none", // the others refuse to advertise loopback
		"--service-cluster-ip-range=10.0.0.0/24",
		"--tls-cert-file=" + certificate.CertFile,
		"--tls-private-key-file=" + certificate.KeyFile,
		"--token-auth-file=" + harness.File(t, "tokens", token+",admin,1,system:masters\n"),
		"--service-account-issuer=test",
		"--service-account-key-file=" + certificate.CertFile,
		"--service-account-signing-key-file=" + certificate.KeyFile,
	}}, harness.Loopback(port))

	// The empty kubeconfig keeps kubectl from the user's own clusters and credentials.
	api := client{options: []string{
		"--kubeconfig=" + harness.File(t, "kubeconfig", ""),
		"--cache-dir=" + dir + "/cache",
		"--server=https://" + harness.Loopback(port),
		"--certificate-authority=" + certificate.CertFile,
		"--token=" + token,
	}}
	harness.Eventually(t, func() error {
		_, err := api.kubectl(t, "get", "--raw=/readyz")
		return err
	})
	return api
}

// kubectl returns the command's standard output, or an error with its messages.
func (c client) kubectl(t *testing.T, args ...string) ([]byte, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*harness.Patience)
	defer cancel()
	var messages strings.Builder
	cmd := exec.CommandContext(ctx, kubeTool(t, "kubectl"), slices.Concat(c.options, args)...)
	cmd.Stderr = &messages
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("kubectl %q: %w\n%s", args, err, &messages)
	}
	return out, nil
}

func (c client) mustKubectl(t *testing.T, args ...string) []byte {
	t.Helper()
	out, err := c.kubectl(t, args...)
	must(t, err)
	return out
}

// newRestrictedNamespace returns a client for a new namespace, which refuses pods that
// violate the restricted profile, and warns of workloads that would make such pods.
func (c client) newRestrictedNamespace(t *testing.T) client {
	t.Helper()
	name := strings.ToLower(rand.Text())
	c.mustKubectl(t, "create", "namespace", name)
	c.mustKubectl(t, "label", "namespace", name,
		"pod-security.kubernetes.io/enforce=restricted", "pod-security.kubernetes.io/warn=restricted")
	namespace := client{options: slices.Concat(c.options, []string{"--namespace=" + name})}
	namespace.mustKubectl(t, "create", "serviceaccount", "default") // a controller's job, and pods need it
	return namespace
}

// apply applies files or directories. Unknown fields and warnings are errors.
func (c client) apply(t *testing.T, paths ...string) error {
	t.Helper()
	args := []string{"apply", "--validate=strict", "--warnings-as-errors"}
	for _, path := range paths {
		args = append(args, "--filename="+path)
	}
	_, err := c.kubectl(t, args...)
	return err
}

// createPods creates the first pod of each StatefulSet in the namespace, as their controller would.
// The API server stores a StatefulSet whatever its template says; only pods are refused.
func (c client) createPods(t *testing.T) error {
	t.Helper()
	var sets apps.StatefulSetList
	must(t, json.Unmarshal(c.mustKubectl(t, "get", "statefulsets", "--output=json"), &sets))
	if len(sets.Items) == 0 {
		return errors.New("no StatefulSet was applied")
	}
	for _, set := range sets.Items {
		if err := c.apply(t, manifestFile(t, firstPod(&set))); err != nil {
			return err
		}
	}
	return nil
}

// firstPod returns the pod that a StatefulSet's controller makes first: the template, with a volume for each claim.
func firstPod(set *apps.StatefulSet) *core.Pod {
	template := set.Spec.Template.DeepCopy()
	pod := &core.Pod{
		TypeMeta:   meta.TypeMeta{APIVersion: "v1", Kind: "Pod"},
		ObjectMeta: template.ObjectMeta,
		Spec:       template.Spec,
	}
	pod.Name = set.Name + "-0"
	pod.Spec.Hostname = pod.Name
	pod.Spec.Subdomain = set.Spec.ServiceName
	for _, claim := range set.Spec.VolumeClaimTemplates {
		source := &core.PersistentVolumeClaimVolumeSource{ClaimName: claim.Name + "-" + pod.Name}
		volume := core.Volume{Name: claim.Name, VolumeSource: core.VolumeSource{PersistentVolumeClaim: source}}
		pod.Spec.Volumes = append(pod.Spec.Volumes, volume)
	}
	return pod
}

// manifestFile writes an object to a new file and returns its path.
func manifestFile(t *testing.T, object any) string {
	t.Helper()
	text, err := json.Marshal(object)
	must(t, err)
	return harness.File(t, "manifest.json", string(text))
}
