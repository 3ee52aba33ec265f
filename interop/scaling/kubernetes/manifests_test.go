// Package kubernetes_test checks deploy/kubernetes without a cluster. It is a package of
// its own because the API's types are slow to build.
package kubernetes_test

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

type manifests struct {
	t         *testing.T
	set       *apps.StatefulSet
	service   *core.Service
	budget    *policy.PodDisruptionBudget
	container core.Container
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// decode is as strict as the API server: unknown, repeated and wrongly cased fields are errors.
func decode(t *testing.T, text []byte) (runtime.Object, error) {
	scheme, groups := runtime.NewScheme(), runtime.NewSchemeBuilder(apps.AddToScheme, core.AddToScheme, policy.AddToScheme)
	must(t, groups.AddToScheme(scheme))
	return runtime.Decode(serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer(), text)
}

const directory = "../../../deploy/kubernetes/"

// readManifests lets the objects of the variants replace those of the directory.
func readManifests(t *testing.T, variants ...string) *manifests {
	m := &manifests{t: t}
	paths, err := filepath.Glob(directory + "*.*")
	must(t, err)
	for _, path := range append(paths, variants...) {
		text, err := os.ReadFile(path)
		must(t, err)
		object, err := decode(t, text)
		if err != nil || strings.Contains(string(text), "\n---") {
			t.Fatalf("%s is not one valid object: %v", path, err)
		}
		switch object := object.(type) {
		case *apps.StatefulSet:
			m.set, m.container = object, object.Spec.Template.Spec.Containers[0]
		case *core.Service:
			m.service = object
		case *policy.PodDisruptionBudget:
			m.budget = object
		}
	}
	if m.set == nil || m.service == nil || m.budget == nil {
		t.Fatalf("%q lack a StatefulSet, a Service or a PodDisruptionBudget", paths)
	}
	return m
}

// argument is the value of --name=value.
func (m *manifests) argument(name string) string {
	for _, arg := range m.container.Args {
		if value, ok := strings.CutPrefix(arg, "--"+name+"="); ok {
			return value
		}
	}
	m.t.Fatalf("the container has no --%s", name)
	return ""
}

func (m *manifests) number(name string) int64 {
	n, err := strconv.ParseInt(m.argument(name), 10, 64)
	must(m.t, err)
	return n
}

func (m *manifests) containerPort(name intstr.IntOrString) string {
	i := slices.IndexFunc(m.container.Ports, func(p core.ContainerPort) bool { return p.Name == name.StrVal })
	if i < 0 {
		m.t.Fatalf("the container has no port named %s", &name)
	}
	return strconv.Itoa(int(m.container.Ports[i].ContainerPort))
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestDecodingIsStrict(t *testing.T) {
	for spec, valid := range map[string]bool{"replicas: 3": true, "replica: 3": false, "Replicas: 3": false, "replicas: three": false} {
		_, err := decode(t, []byte("apiVersion: apps/v1\nkind: StatefulSet\nspec:\n  "+spec))
		expect(t, spec, err == nil, valid)
	}
}

func TestObjectsAgree(t *testing.T) {
	m := readManifests(t)
	expect(t, "service name", m.set.Spec.ServiceName, m.service.Name)
	expect(t, "cluster IP", m.service.Spec.ClusterIP, core.ClusterIPNone)
	for _, s := range []*meta.LabelSelector{m.set.Spec.Selector, m.budget.Spec.Selector, {MatchLabels: m.service.Spec.Selector}} {
		selector, err := meta.LabelSelectorAsSelector(s)
		must(t, err)
		expect(t, "pods match "+selector.String(), !selector.Empty() && selector.Matches(labels.Set(m.set.Spec.Template.Labels)), true)
	}
	// Clients of a headless service reach the pod itself, so no port is translated.
	for _, port := range m.service.Spec.Ports {
		expect(t, "service port "+port.Name, strconv.Itoa(int(port.Port)), m.containerPort(port.TargetPort))
	}
	cache := m.service.Spec.Ports[0]
	expect(t, "--port", m.argument("port"), m.containerPort(cache.TargetPort))
	expect(t, "--cluster-dns", m.argument("cluster-dns"), "_"+cache.Name+"._tcp."+m.service.Name)
	for _, probe := range m.probes() {
		expect(t, "--http", m.argument("http"), ":"+m.containerPort(probe.HTTPGet.Port))
	}
	expect(t, "readiness probe", m.container.ReadinessProbe.HTTPGet.Path, "/readyz")
	expect(t, "liveness probe", m.container.LivenessProbe.HTTPGet.Path, "/healthz")
	mount := m.container.VolumeMounts[0]
	expect(t, "volume", mount.Name, m.set.Spec.VolumeClaimTemplates[0].Name)
	expect(t, "directory of --memory-file", filepath.Dir(m.argument("memory-file")), mount.MountPath)
}

func (m *manifests) probes() []*core.Probe {
	return []*core.Probe{m.container.StartupProbe, m.container.LivenessProbe, m.container.ReadinessProbe}
}

// Which sysctls a pod may set depends on the cluster's version and on each kubelet's settings.
func TestPodsNeedNoSysctls(t *testing.T) {
	expect(t, "sysctls", len(readManifests(t).set.Spec.Template.Spec.SecurityContext.Sysctls), 0)
}

// The formulas are those of docs/operating.md.
func TestSizesFollowTheMemoryLimit(t *testing.T) {
	m := readManifests(t)
	mebibytes, resources := m.number("memory-limit"), m.container.Resources
	want := (mebibytes+32)<<20 + m.number("conn-limit")*40<<10
	expect(t, "memory limit", resources.Limits.Memory().Value(), want)
	expect(t, "memory request", resources.Requests.Memory().Value(), want)
	expect(t, "volume holds twice the cache", m.set.Spec.VolumeClaimTemplates[0].Spec.Resources.Requests.Storage().Value() >= 2*mebibytes<<20, true)
	expect(t, "grace period covers the save", *m.set.Spec.Template.Spec.TerminationGracePeriodSeconds >= 30+mebibytes/25, true)
}
