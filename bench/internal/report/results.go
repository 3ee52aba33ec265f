package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// Run says where and how some rows were measured.
type Run struct {
	ID        int     `json:"id"`
	Date      string  `json:"date"`
	Hardware  string  `json:"hardware"`
	Kernel    string  `json:"kernel"`
	Go        string  `json:"go"`
	Warmshelf string  `json:"warmshelf"` // version and extra arguments
	Peer      string  `json:"peer"`      // likewise
	Turns     int     `json:"turns,omitzero"`
	Rounds    int     `json:"rounds"`
	Seconds   float64 `json:"seconds"`
	Quick     bool    `json:"quick"`
}

// Results is the content of an output directory.
type Results struct {
	Runs   []Run   `json:"runs"`
	Tables []Table `json:"tables"`
}

const jsonName, pageName, chartFolder = "performance.json", "performance.md", "images"

// Load reads a directory's results, which are empty if it has none.
func Load(directory string) (Results, error) {
	var r Results
	path := filepath.Join(directory, jsonName)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return r, nil
	}
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	if err != nil {
		return r, fmt.Errorf("reading %s: %w", path, err)
	}
	for _, t := range r.Tables {
		if !filepath.IsLocal(t.chartName()) {
			return r, fmt.Errorf("reading %s: bad table id %q", path, t.ID)
		}
	}
	return r, nil
}

// Admit refuses a run whose rows would not belong under the same headings.
func (r *Results) Admit(run Run) error {
	for _, earlier := range r.Runs {
		switch {
		case earlier.Quick != run.Quick:
			return errors.New("quick and full results cannot be mixed")
		case earlier.Peer != run.Peer:
			return fmt.Errorf("its results are against %s, not %s", earlier.Peer, run.Peer)
		}
	}
	return nil
}

// DropRows removes the rows of a family that are obsolete. A table stays in its place until Merge,
// which may refill it. Copies of r do not change.
func (r *Results) DropRows(family string, isObsolete func(Row) bool) {
	r.Tables = slices.Clone(r.Tables)
	for i, table := range r.Tables {
		if table.Family == family {
			r.Tables[i].Rows = slices.DeleteFunc(slices.Clone(table.Rows), isObsolete)
		}
	}
}

// Merge adds a run's rows, replacing those of the same table and name, and
// forgets the tables and the runs that have no row left.
func (r *Results) Merge(run Run, tables []Table) {
	run.ID = 1
	for _, earlier := range r.Runs {
		run.ID = max(run.ID, earlier.ID+1)
	}
	for _, table := range tables {
		at := slices.IndexFunc(r.Tables, func(t Table) bool { return t.ID == table.ID })
		if at < 0 {
			at, r.Tables = len(r.Tables), append(r.Tables, Table{})
		}
		rows := r.Tables[at].Rows
		for _, row := range table.Rows {
			row.Run = run.ID
			if i := slices.IndexFunc(rows, func(old Row) bool { return old.Name == row.Name }); i >= 0 {
				rows[i] = row
			} else {
				rows = append(rows, row)
			}
		}
		table.Rows = rows
		r.Tables[at] = table
	}
	r.Tables = slices.DeleteFunc(r.Tables, func(t Table) bool { return len(t.Rows) == 0 })
	r.Runs = slices.DeleteFunc(append(r.Runs, run), func(run Run) bool { return !r.hasRowsOf(run) })
}

func (r *Results) hasRowsOf(run Run) bool {
	return slices.ContainsFunc(r.Tables, func(t Table) bool {
		return slices.ContainsFunc(t.Rows, func(row Row) bool { return row.Run == run.ID })
	})
}

// Save writes the JSON, the Markdown and the charts, and removes the charts of
// replaced results that these do not have.
func (r *Results) Save(directory string, replaced Results) error {
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	earlier, err := os.ReadFile(filepath.Join(directory, pageName))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(filepath.Join(directory, chartFolder), 0o755); err != nil {
		return err
	}
	files := map[string]string{jsonName: string(text) + "\n", pageName: r.markdown(string(earlier))}
	for _, t := range r.Tables {
		if t.Chart {
			files[t.chartName()] = t.svg()
		}
	}
	for name, content := range files {
		path := filepath.Join(directory, name)
		if err := os.WriteFile(path+".new", []byte(content), 0o644); err != nil {
			return err
		}
		if err := os.Rename(path+".new", path); err != nil {
			return err
		}
	}
	for _, t := range replaced.Tables {
		if _, kept := files[t.chartName()]; t.Chart && !kept {
			if err := os.Remove(filepath.Join(directory, t.chartName())); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return nil
}
