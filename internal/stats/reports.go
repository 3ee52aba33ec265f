package stats

import (
	"slices"
	"strconv"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

// General is the report of plain `stats`.
func (s *Server) General() []Stat { return s.Read().appendReport(nil, &general) }

// Items is the report of `stats items`.
func (s *Server) Items() []Stat { return s.Read().appendReport(nil, &items) }

// Slabs is the report of `stats slabs`.
func (s *Server) Slabs() []Stat { return s.Read().appendReport(nil, &slabs) }

// Settings is the report of `stats settings`: the options as they now stand, and then the table's rows.
func (s *Server) Settings() []Stat {
	r := s.Read()
	current := r.config
	current.MemoryLimit = s.store.WholeLimit()
	current.Verbosity = int(s.Verbosity.Load())
	current.DetailStats = s.Detail.Load()
	return r.appendReport(current.Settings(), &settings)
}

// FlashRegions are what `stats extstore` describes. There are none without flash.
func (s *Server) FlashRegions() []flash.Region {
	device := s.store.Flash()
	if device == nil {
		return nil
	}
	return device.Regions()
}

// RegionReport is the part of `stats extstore` for some regions, which are numbered from first.
func RegionReport(first int, regions []flash.Region) (lines []Stat) {
	var r Reading
	for i, region := range regions {
		r.region = region
		lines = r.appendLines(lines, strconv.Itoa(first+i)+":", regionSection.rows)
	}
	return lines
}

// Report is c's part of `stats conns`.
func (c *Conn) Report() []Stat {
	r := Reading{conn: c}
	return r.appendLines(nil, strconv.Itoa(c.ID)+":", connSection.rows)
}

// appendReport prints a report. It counts the rows first, so that lines grows only once.
func (r *Reading) appendReport(lines []Stat, of *report) []Stat {
	expected := 0
	r.eachSection(of, func(s *section) { expected += len(s.rows) })
	lines = slices.Grow(lines, expected)
	r.eachSection(of, func(s *section) {
		prefix := ""
		if s.perClass {
			prefix = s.prefix + strconv.Itoa(r.class) + ":"
		}
		lines = r.appendLines(lines, prefix, s.rows)
	})
	return lines
}

func (r *Reading) appendLines(lines []Stat, prefix string, rows []row) []Stat {
	for i := range rows {
		row := &rows[i]
		if row.name == noName {
			continue
		}
		v := row.read(r)
		if v.form != formNone {
			lines = append(lines, Stat{Name: prefix + row.name, Value: v.text()})
		}
	}
	return lines
}

// eachSection visits the sections of a report that apply. It visits one that is per class once for
// each class in use, with r.class set.
func (r *Reading) eachSection(of *report, visit func(*section)) {
	visitIfShown := func(s *section) {
		if s.when == nil || s.when(r) {
			visit(s)
		}
	}
	for i := range of.sections {
		s := &of.sections[i]
		if !s.perClass {
			visitIfShown(s)
			continue
		}
		for r.class = firstClass; r.class < counts.Classes; r.class++ {
			visitIfShown(s)
		}
	}
}
