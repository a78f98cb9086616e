package e2e

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

func TestReleasedScenariosMakeTheSameRuns(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		count := func(binary, arguments string) string {
			printed := run(t, nil, "%s %s --check", binary, arguments)
			runs := regexp.MustCompile(`\d+ runs?`).FindString(printed)
			if runs == "" {
				t.Fatal("no count of runs in: " + printed)
			}
			return runs
		}
		var names []string
		for _, path := range filesLike(t, string(old)+"/bench/experiment/paper/*.yaml") {
			names = append(names, strings.TrimSuffix(filepath.Base(path), ".yaml"))
			for _, arguments := range []string{"run " + path, "run --quick " + path} {
				if released, now := count(old.shaperbench(), arguments), count(shaperbench, arguments); released != now {
					t.Errorf("%s had %s, and has %s", arguments, released, now)
				}
			}
		}
		count(shaperbench, "paper "+strings.Join(names, " "))
	})
}

// A resultsDirectory is where the runs of study.yaml are stored.
type resultsDirectory struct {
	t    *testing.T
	path string
}

func (d resultsDirectory) run(binary, flags string) resultsDirectory {
	d.t.Helper()
	printed := run(d.t, nil, "%s run %s/study.yaml --load 10 --out %s %s", binary, releasedData, d.path, flags)
	if strings.Contains(printed, "Invalid") { // --resume would make those runs again
		d.t.Fatal(printed, d.read("study.csv"))
	}
	return d
}

func (d resultsDirectory) read(name string) string { return fileText(d.t, filepath.Join(d.path, name)) }

// cells states each cell of the CSV.
func (d resultsDirectory) cells() facts {
	rows, err := csv.NewReader(strings.NewReader(d.read("study.csv"))).ReadAll()
	check(d.t, err)
	found := facts{}
	for i, row := range rows[1:] {
		for column, cell := range row {
			found.add("%s in row %d is %q", rows[0][column], i+1, cell)
		}
	}
	return found
}

var (
	// chanceMeasure matches the measures that a run has only if something happened in time.
	// study.yaml plots them, which checks their names.
	chanceMeasure = regexp.MustCompile(`\.(completion_|convergence_|peak_window_|jain|delay_seconds)`)
	// measuredFact matches what differs from one run of a case to the next.
	measuredFact = regexp.MustCompile(`\.runs\[\d+\]\.(measures\.|series|seconds|started|build|beside)`)
)

func TestReleasedResultsOpenWhole(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	eachRelease(t, func(t *testing.T, old release) {
		stored := resultsDirectory{t, t.TempDir()}.run(old.shaperbench(), "")
		released, releasedCells := stored.read("study.json"), stored.cells()

		// With no run left to make, --resume reads the results and writes all three files anew.
		check(t, os.Remove(filepath.Join(stored.path, "study.csv")))
		check(t, os.Remove(filepath.Join(stored.path, "report.html")))
		stored.run(shaperbench, "--resume")
		stillHold(t, "resumed JSON", jsonValues(t, released), jsonValues(t, stored.read("study.json")))
		stillHold(t, "resumed CSV", releasedCells, stored.cells())
		report := stored.read("report.html")
		if !strings.Contains(report, "A stored study") || !strings.Contains(report, "<svg") {
			t.Error("the report lacks the release's results")
		}

		fresh := resultsDirectory{t, t.TempDir()}.run(shaperbench, "").read("study.json")
		keys := jsonTypes(t, released).where(func(fact string) bool { return !chanceMeasure.MatchString(fact) })
		stillHold(t, "the keys of new results", keys, jsonTypes(t, fresh))
		outline := jsonValues(t, released).where(func(fact string) bool {
			return !measuredFact.MatchString(fact) || strings.Contains(fact, ".buffer_packets ")
		})
		stillHold(t, "the cases of new results", outline, jsonValues(t, fresh))
	})
}
