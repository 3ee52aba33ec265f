package host

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
)

// cgroups are those that a process belongs to, and where their hierarchies are mounted.
type cgroups struct {
	root        string
	memberships []procfs.Cgroup
	mounts      []*procfs.MountInfo
}

func findCgroups(root string, process procfs.Proc) cgroups {
	memberships, _ := process.Cgroups()
	mounts, _ := process.MountInfo()
	return cgroups{root, memberships, mounts}
}

// lineage is the process's cgroup for a controller, and all of its parents that are mounted.
// A controller belongs to a hierarchy of version 1 if one has it, and otherwise to version 2.
func (c cgroups) lineage(controller string) []cgroup {
	hasController := func(m procfs.Cgroup) bool { return slices.Contains(m.Controllers, controller) }
	at := slices.IndexFunc(c.memberships, hasController)
	isVersion1 := at >= 0
	if !isVersion1 {
		at = slices.IndexFunc(c.memberships, func(m procfs.Cgroup) bool { return m.HierarchyID == 0 })
	}
	if at < 0 {
		return nil
	}
	var found []cgroup
	for _, mount := range c.mounts {
		_, mountsController := mount.SuperOptions[controller]
		if (isVersion1 && mount.FSType == "cgroup" && mountsController) || (!isVersion1 && mount.FSType == "cgroup2") {
			found = append(found, c.below(mount, c.memberships[at].Path)...)
		}
	}
	return found
}

// below lists the directories from a mount down to the cgroup at path. A container's mount often
// begins at its own cgroup. There are none if the mount shows another part of the hierarchy.
func (c cgroups) below(mount *procfs.MountInfo, path string) []cgroup {
	rest, err := filepath.Rel(unescape(mount.Root), path)
	if err != nil || !filepath.IsLocal(rest) || strings.HasPrefix(path, "/..") {
		return nil
	}
	top := filepath.Join(c.root, unescape(mount.MountPoint))
	groups := []cgroup{cgroup(top)}
	for ; rest != "."; rest = filepath.Dir(rest) {
		groups = append(groups, cgroup(filepath.Join(top, rest)))
	}
	return groups
}

// unescape undoes the escapes of mountinfo.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

// A cgroup is a directory, of either version. The files of the other version are absent.
type cgroup string

func (g cgroup) words(file string) []string {
	content, _ := os.ReadFile(filepath.Join(string(g), file))
	return strings.Fields(string(content))
}

// numberAt is zero for the ways to say that there is no limit: max, -1, and nearly 2⁶³.
func numberAt(words []string, at int) int64 {
	if at >= len(words) {
		return 0
	}
	n, err := strconv.ParseInt(words[at], 10, 64)
	if err != nil || n < 0 || n >= 1<<62 {
		return 0
	}
	return n
}

func (g cgroup) number(file string) int64 { return numberAt(g.words(file), 0) }

// memoryLimit counts memory.high too, since a process beyond it hardly runs.
func (g cgroup) memoryLimit() int64 {
	limit := Tighter(g.number("memory.max"), g.number("memory.high"))
	limit = Tighter(limit, g.number("memory.limit_in_bytes"))
	// Version 1 also tells the limit of parents that are not mounted.
	stat := g.words("memory.stat")
	if at := slices.Index(stat, "hierarchical_memory_limit"); at >= 0 {
		limit = Tighter(limit, numberAt(stat, at+1))
	}
	return limit
}

func (g cgroup) cpuQuota() float64 {
	words := g.words("cpu.max")
	if len(words) == 0 {
		words = append(g.words("cpu.cfs_quota_us"), g.words("cpu.cfs_period_us")...)
	}
	quota, period := numberAt(words, 0), numberAt(words, 1)
	if period == 0 {
		return 0
	}
	return float64(quota) / float64(period)
}
