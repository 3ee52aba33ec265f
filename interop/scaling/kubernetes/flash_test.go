package kubernetes_test

import (
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const flashVariant = directory + "flash/statefulset.yaml"

func (m *manifests) flashFile() (path string, gibibytes int64) {
	path, size, _ := strings.Cut(strings.TrimPrefix(m.argument("extended"), "ext_path="), ":")
	gibibytes, err := strconv.ParseInt(strings.TrimSuffix(size, "g"), 10, 64)
	must(m.t, err)
	return path, gibibytes
}

func TestFlashFitsItsPod(t *testing.T) {
	const writeBuffers = 4 << 20
	plain, m := readManifests(t), readManifests(t, flashVariant)
	path, gibibytes := m.flashFile()
	want := plain.container.Resources.Limits.Memory().Value() + writeBuffers
	expect(t, "memory limit", m.container.Resources.Limits.Memory().Value(), want)
	expect(t, "memory request", m.container.Resources.Requests.Memory().Value(), want)
	expect(t, "directory of ext_path", filepath.Dir(path), m.container.VolumeMounts[0].MountPath)
	volume := m.set.Spec.VolumeClaimTemplates[0].Spec.Resources.Requests.Storage().Value()
	expect(t, "volume holds the file and twice the cache", volume/10*9 >= gibibytes<<30+2*m.number("memory-limit")<<20, true)
}

// The variant is a copy, so it would otherwise miss a change to the original.
func TestFlashVariantDiffersOnlyInFlash(t *testing.T) {
	plain, m := readManifests(t), readManifests(t, flashVariant)
	container := &m.set.Spec.Template.Spec.Containers[0]
	container.Args = slices.DeleteFunc(container.Args, func(arg string) bool { return strings.HasPrefix(arg, "--extended=ext_path=") })
	container.Resources.Limits["memory"] = plain.container.Resources.Limits["memory"]
	container.Resources.Requests["memory"] = plain.container.Resources.Requests["memory"]
	m.set.Spec.VolumeClaimTemplates[0].Spec.Resources = plain.set.Spec.VolumeClaimTemplates[0].Spec.Resources
	if !reflect.DeepEqual(m.set, plain.set) {
		t.Errorf("got %v\nwant %v", m.set, plain.set)
	}
}
