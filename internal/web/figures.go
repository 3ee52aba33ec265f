package web

import (
	"strconv"
	"strings"

	"github.com/warmshelf/warmshelf/internal/stats"
)

// figures are the numbers of a `stats` report, by name. A "yes" is 1.
type figures map[string]float64

func (f figures) add(name, value string) {
	if number, err := strconv.ParseFloat(value, 64); err == nil {
		f[name] = number
	} else if value == "yes" {
		f[name] = 1
	}
}

// share is at most 1, although the two figures are read a moment apart. It is 0 of nothing.
func (f figures) share(part, whole string) float64 {
	if f[whole] <= 0 {
		return 0
	}
	return min(f[part]/f[whole], 1)
}

// readWord is for a line of a report that is not a number.
func readWord(report []stats.Stat, name string) string {
	for _, stat := range report {
		if stat.Name == name {
			return stat.Value
		}
	}
	return ""
}

// readFigures sorts a report's lines by size class. Those of the whole server are under "".
func readFigures(reports ...[]stats.Stat) map[string]figures {
	classes := map[string]figures{"": {}}
	for _, report := range reports {
		for _, stat := range report {
			class, name, hasClass := strings.Cut(strings.TrimPrefix(stat.Name, "items:"), ":")
			if !hasClass {
				class, name = "", stat.Name
			}
			if classes[class] == nil {
				classes[class] = figures{}
			}
			classes[class].add(name, stat.Value)
		}
	}
	return classes
}
