package stats

import (
	"runtime"

	"github.com/warmshelf/warmshelf/internal/version"
)

// The rows that belong to no report. They may cost more than `stats` can afford, such as reading a file.

var (
	memoryUses   = family{"warmshelf_store_memory_bytes", "The memory limit, divided by use.", []string{"use"}}
	serviceTimes = family{"warmshelf_sampled_service_time_seconds",
		"Time taken to carry out a sample of the requests, without waiting and network.", []string{"command"}}
)

var identitySection = section{
	title: "State and versions",
	rows: []row{
		{noName, Gauge, "1 while the cache serves clients.",
			metric("memcached_up"), func(r *Reading) value { return oneIf(r.parts.Ready != nil && r.parts.Ready()) }},
		{noName, Gauge, "Always 1; the label is the memcached version that is matched.",
			metric("memcached_version", "version"), constant(info(version.Memcached))},
		{noName, Gauge, "Always 1; the labels give the versions.",
			metric("warmshelf_build_info", "version", "goversion"), func(*Reading) value { return info(version.String(), runtime.Version()) }},
	},
}

var memorySection = section{
	title: "Memory",
	about: "The five uses add up to `-m`. The resident size is shown where the system tells it.",
	rows: []row{
		{noName, Gauge, "Memory that items take.",
			memoryUses.with("items"), func(r *Reading) value { return integer(r.Memory().Items) }},
		{noName, Gauge, "Dead items, the ends of pages, values in transit and unsent replies.",
			memoryUses.with("slack"), func(r *Reading) value { return integer(r.Memory().Slack) }},
		{noName, Gauge, "Memory that the index takes.",
			memoryUses.with("index"), func(r *Reading) value { return integer(r.Memory().Index) }},
		{noName, Gauge, "Memory set aside for the server's own needs, such as threads and compression.",
			memoryUses.with("bookkeeping"), func(r *Reading) value { return integer(r.Memory().Bookkeeping) }},
		{noName, Gauge, "Memory that is not in use.",
			memoryUses.with("free"), func(r *Reading) value { return integer(r.Memory().Free) }},
		{noName, Gauge, "Buffers for long command lines and pipelined input. Values and unsent replies count against the memory limit, as slack.",
			metric("warmshelf_connection_buffer_bytes"), func(r *Reading) value { return integer(r.Memory().Buffers) }},
		{noName, Gauge, "Memory that the Go runtime holds.",
			metric("warmshelf_go_memory_bytes"), func(r *Reading) value { return integer(r.Memory().Runtime) }},
		{noName, Gauge, "Resident set size of the process.",
			metric("warmshelf_resident_memory_bytes"), func(r *Reading) value { return ifPositive(r.Memory().Resident) }},
	},
}

var serviceTimeSection = section{
	title: "Latency",
	about: "These come from one in 256 reads of a socket.",
	when:  func(r *Reading) bool { return r.parts.Times != nil },
	rows:  serviceTimeRows(),
}

// serviceTimeRows has a row for each kind of command that is timed.
func serviceTimeRows() (rows []row) {
	for i, command := range timedCommands {
		read := func(r *Reading) value {
			times := r.parts.Times.Histograms()[i]
			return distribution(newBuckets(TimeBounds[:], times.Buckets[:], times.Sum))
		}
		rows = append(rows, row{noName, Distribution, serviceTimes.help, serviceTimes.with(command), read})
	}
	return rows
}
