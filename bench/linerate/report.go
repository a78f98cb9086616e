package linerate

import (
	"slices"

	"github.com/shaperd/shaperd/internal/host"
)

// A Report is what a run found. Its JSON keys are part of the interface.
type Report struct {
	Version      int      `json:"version"`
	Kernel       string   `json:"kernel"`
	Processor    string   `json:"processor"`
	CPUs         int      `json:"cpus"`
	Ports        string   `json:"ports"`
	Generator    string   `json:"generator"`
	TrialSeconds float64  `json:"trial_seconds"`
	Repeats      int      `json:"repeats"`
	Rows         []*Row   `json:"rows"`
	LeftOut      []string `json:"left_out"`
}

// A Row is one quantity for each device.
type Row struct {
	Measure string    `json:"measure"`
	Title   string    `json:"title"`
	Unit    string    `json:"unit"`
	Figures []*Figure `json:"figures"`
}

// A Figure sums up one device's turns.
type Figure struct {
	Device  string    `json:"device"`
	Median  float64   `json:"median"`
	Least   float64   `json:"least"`
	Most    float64   `json:"most"`
	Samples []float64 `json:"samples"`
	// Ratio is the median, over the rounds, of the first device's sample divided by this
	// one's. It is 0 where that has no meaning.
	Ratio float64 `json:"ratio"`
	// Notes has an entry for each sample. It is empty, or says what limited or spoilt it.
	Notes []string `json:"notes"`
}

func newReport(r *run) *Report {
	report := &Report{
		Version: 1, Kernel: host.Kernel(), Processor: host.Processor(), CPUs: len(host.CPUs()),
		Ports: "the lab's veths", Generator: r.Generator, TrialSeconds: r.Trial.Seconds(), Repeats: r.Repeats, Rows: []*Row{}, LeftOut: []string{},
	}
	if r.From != "" {
		report.Ports = r.From + " to " + r.To
	}
	return report
}

func (r *Report) leaveOut(why string) {
	if !slices.Contains(r.LeftOut, why) {
		r.LeftOut = append(r.LeftOut, why)
	}
}

func (r *Report) add(measure, device string, readings []reading) {
	for _, reading := range readings {
		row := find(&r.Rows, &Row{Measure: measure, Title: reading.title, Unit: reading.unit}, func(row *Row) bool { return row.Title == reading.title })
		f := find(&row.Figures, &Figure{Device: device}, func(f *Figure) bool { return f.Device == device })
		f.Samples, f.Notes = append(f.Samples, reading.value), append(f.Notes, reading.note)
		f.Median, f.Least, f.Most = median(f.Samples), slices.Min(f.Samples), slices.Max(f.Samples)
		var ratios []float64
		for round, first := range row.Figures[0].Samples {
			if round < len(f.Samples) && f.Samples[round] > 0 && first >= 0 {
				ratios = append(ratios, first/f.Samples[round])
			}
		}
		f.Ratio = median(ratios)
	}
}

// find returns the entry that matches, which is the new one if no other does.
func find[T any](list *[]T, fresh T, matches func(T) bool) T {
	if i := slices.IndexFunc(*list, matches); i >= 0 {
		return (*list)[i]
	}
	*list = append(*list, fresh)
	return fresh
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
