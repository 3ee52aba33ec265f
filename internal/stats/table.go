package stats

// The table of statistics. The `stats` reports, /metrics, the dashboard's API and
// docs/statistics.md are all made from it, so they cannot disagree. The rows are in table_*.go.
//
// To add a statistic, count it (an Event or a counts.Counter) or supply it (see Parts), and give it
// a row. Then renew the reference page with
//
//	go test ./internal/stats -run ReferencePage -update

// table is every report, in the order of the reference page.
var table = []*report{&general, &items, &slabs, &settings, &extstore, &conns, &metricsOnly}

// The order of sections and rows is that of the lines of a report. Released lines keep their order.
var (
	general = report{"stats", []section{
		processSection, requestSection, trafficSection, cacheSection,
		loadSection, saveSection, healthSection, hostSection, watchSection, tlsSection, bufferSection,
		compressionSection, flashSection, bufferCountSection, absentSection,
	}}
	items    = report{"stats items", []section{classItemsSection}}
	slabs    = report{"stats slabs", []section{classSlabsSection, allSlabsSection}}
	settings = report{"stats settings", []section{settingsSection, absentSettingsSection}}
	extstore = report{"stats extstore", []section{regionSection}}
	conns    = report{"stats conns", []section{connSection}}

	metricsOnly = report{"", []section{identitySection, memorySection, serviceTimeSection}}
)

// A report is the reply to one form of the `stats` command.
type report struct {
	command  string // empty for the rows that are only metrics
	sections []section
}

// A section is rows on one subject, which are shown together or not at all.
type section struct {
	title, about string              // for the reference page
	when         func(*Reading) bool // nil means always

	// perClass repeats the rows for each size class for which when holds. Their names then begin
	// with prefix, the class and a colon, and their metrics have the label "slab".
	perClass bool
	prefix   string

	rows []row
}

// A row is one statistic. Rows are written without field names, so that none can be forgotten.
type row struct {
	name   string // in its report, or noName
	kind   Kind
	help   string
	metric series // or noMetric
	read   reader
}

// A reader takes a row's value from a Reading. It returns none to leave the row out.
type reader func(*Reading) value

// noName marks a row that is only a metric. `stats` never calls its reader.
const noName = ""

// noMetric marks a row that is not in /metrics.
var noMetric series

// A Kind says how a statistic behaves over time. For a metric it is the Prometheus type.
type Kind string

// The kinds.
const (
	Counter      Kind = "counter"   // rises, except at a reset
	Gauge        Kind = "gauge"     // rises and falls
	Distribution Kind = "histogram" // counts durations in buckets; only for metrics
	Text         Kind = "text"      // is no number; never a metric
)

// A family is a metric with labels, which several rows can share.
type family struct {
	name, help string
	labels     []string
}

// A series is a row's place in /metrics.
type series struct {
	family
	labelValues []string // of the first labels; the row's value or its size class gives the others
}

// metric is a series that a row has to itself. It takes the row's help.
func metric(name string, labels ...string) series {
	return series{family: family{name: name, labels: labels}}
}

// with is the series of the family that has these values for its labels.
func (f family) with(labelValues ...string) series { return series{f, labelValues} }
