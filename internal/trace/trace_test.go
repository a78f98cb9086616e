package trace

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/shaperd/shaperd/shaper"
)

const ms = time.Millisecond

func read(t *testing.T, text string) *Trace {
	t.Helper()
	trace, err := parse("f", strings.NewReader(text))
	if err != nil {
		t.Fatalf("%.60q: %v", text, err)
	}
	return trace
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func wide(text string, order unicode.Endianness) string {
	encoded, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(text)
	return encoded
}

// savedAs returns a text as it may be saved, in any format.
func savedAs(text string) []string {
	return []string{
		"\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"), strings.TrimSpace(text),
		wide(text, unicode.LittleEndian), wide(text, unicode.BigEndian), zipped(text), zipped(wide(text, unicode.LittleEndian)),
		"# caf\xe9, over time\n\n" + strings.ReplaceAll(text, "\n", " # note\n \t\n "),
	}
}

const (
	cleanTrace = "0\n3\n3\n10\n"
	cleanCSV   = "time,rate,delay,loss,buffer\n0,12.5mbit,20ms,0,50p\n1.5s,0,20ms,0.1%,50p\n2s,1mbit,5ms,0.1%,90kB\n"
)

func TestAMahimahiTraceHoweverItIsSaved(t *testing.T) {
	for _, text := range append(savedAs(cleanTrace), cleanTrace, "# time (ms), rate 5 Mbit/s\n"+cleanTrace) {
		if got := read(t, text).Opportunities.Milliseconds; !slices.Equal(got, []uint32{0, 3, 3, 10}) {
			t.Errorf("%q: %v", text, got)
		}
	}
}

func TestAScheduleHoweverItIsSaved(t *testing.T) {
	want := read(t, cleanCSV)
	if s := want.Schedule; !slices.Equal(s.Times, []time.Duration{0, 1500 * ms, 2000 * ms}) || s.Length != 2500*ms ||
		!slices.Equal(s.Rates, []shaper.Rate{12.5e6, 0, 1e6}) || !slices.Equal(s.Delays, []time.Duration{20 * ms, 20 * ms, 5 * ms}) ||
		!slices.Equal(s.Losses, []float64{0, 0.001, 0.001}) || want.Buffers[2].Limit(shaper.Load{}).Bytes != 90e3 {
		t.Fatalf("%+v", s)
	}
	for _, text := range append(savedAs(cleanCSV),
		strings.ToUpper(cleanCSV),
		strings.NewReplacer(",", ";", "1.5s", "1.500s").Replace(cleanCSV),
		"sep=;\nRate over time;;\n;;\n"+strings.NewReplacer(",", ";", ".", ",").Replace(cleanCSV)+";;;;\n",
		strings.ReplaceAll(cleanCSV, ",", "\t"),
		"Time, rate and loss on the train\n"+cleanCSV,
		"Time series, on the train\n"+cleanCSV,
		"# "+cleanCSV,
		"# time, rate\n"+cleanCSV,
		strings.ReplaceAll(cleanCSV, "\n", ",\n"),
		",Buffer,Time [ms],rate_Mbps,\"delay (s)\",Loss %,note\n0,50p,0,\"12,5\",2e-2,0,\"a, #b\"\n1,,1500,0,,\"0,1\"\n2,90 kB,2E3,1,5 ms,\n",
	) {
		got := read(t, text)
		sameSize := func(a, b shaper.BufferSize) bool { return a.Limit(shaper.Load{}) == b.Limit(shaper.Load{}) }
		if !reflect.DeepEqual(got.Schedule, want.Schedule) || !slices.EqualFunc(got.Buffers, want.Buffers, sameSize) {
			t.Errorf("%q: %+v", text, got.Schedule)
		}
	}
}

func TestRowsThatChangeNothingOnlyTakeTime(t *testing.T) {
	s := read(t, "time (s),loss\n0,1%\n1,1%\n2,2%\n5,2%\n").Schedule
	if !slices.Equal(s.Times, []time.Duration{0, 2 * time.Second}) || s.Length != 8*time.Second || s.Rates != nil {
		t.Errorf("%+v", s)
	}
}

func TestABrokenFileIsRefusedWithItsLine(t *testing.T) {
	long := zipped(strings.Repeat("1\n", 1e5))
	for text, want := range map[string]string{
		"":                                      "f:1: no data",
		"# only\n\n":                            "f:2: no data",
		"5\n\n4\n":                              "f:3: 4 comes after 5",
		"5\n6.5\n":                              `f:2: "6.5" is not a timestamp`,
		"\n-1\n2\n":                             `f:2: "-1" is not a Mahimahi timestamp`,
		"0,1mbit\n1s,2mbit\n":                   "f:1: \"0,1mbit\" is not a Mahimahi timestamp, and no header",
		strings.Repeat("x\n", 50):               `f:1: "x" is not`,
		"0\n0\n":                                "f:2: the trace takes no time",
		"1\n99999999999999999999999\n":          "f:2: beyond the limit of 30 days",
		"1\x002\x00":                            "f:1: not UTF-8",
		"1\n" + strings.Repeat("2", 5e3):        "f:2: a line of over 4.096 kB",
		"1\n" + strings.Repeat("2", 1e5):        "f:2: a line of over 4.096 kB",
		long[:len(long)-20]:                     "unexpected EOF; the file is damaged",
		"time,speed\n":                          `f:1: no column is called "speed"`,
		"time,rate,Rate\n":                      "f:1: two columns",
		"time,note\n":                           "f:1: no column changes anything",
		"time,rate\n":                           "f:1: a header and no rows",
		"time,rate\n1s,1mbit\n":                 "f:2: time \"1s\": the first row is not at the start",
		"time,rate\n0,1M\n2s,1M\n2s,2M\n":       "f:4: time \"2s\": not after the row before, at 2 s",
		"time,rate\n0,1M\n2,1M\n":               "name the unit in the header",
		"time,rate\n0,10\n":                     "f:2: rate \"10\": a bare number",
		"time,rate\n0,\n":                       "f:2: rate \"\": an empty cell",
		"time,rate\n0,1M\n1s\n":                 "f:3: the row ends before its rate",
		"time,rate\n0,1,5M\n":                   "f:2: 3 cells under 2 headings",
		"time,rate\n0,\"1,500k\"\n":             "decimal or mark thousands",
		"time;rate\n0;1,5M\n1s;1.500k\n":        "f:3: rate \"1.500k\": the file has numbers with commas and with points",
		"time;rate (kbit)\n0;1.000\n1s;2.500\n": `the point in "2.500" may mark thousands`,
		"time,rate,note\n0,1M,\"a\nb\"\n":       "f:2: a quote is not closed",
		"time,rate\n0,0\n1s,0\n":                "f:3: every rate is 0",
		"time,rate\n0,unlimited\n":              "or 0 for an outage",
		"time,loss\n0,101%\n":                   "at most 100%",
		"time,buffer\n0,1BDP/sqrt(n)\n":         "cannot follow the flows",
		"time,delay\n0,1ms\n2592001s,1ms\n":     "out of range",
	} {
		if _, err := parse("f", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
}

func TestTooManyLinesAreRefused(t *testing.T) {
	_, err := parse("f", strings.NewReader(strings.Repeat("\n", 20e6)+"1\n"))
	if err == nil || !strings.HasPrefix(err.Error(), "f:20000001: over the limit of 20000000 lines and 1 GB") {
		t.Error(err)
	}
}

func BenchmarkTenMillionLines(b *testing.B) {
	for name, c := range map[string]struct{ header, row string }{
		"mahimahi": {"", "%[1]d\n"},
		"csv":      {"time (ms),rate (Mbit/s),delay (ms),loss (%)\n", "%[1]d,%[2]d.5,%[2]d,0.1\n"},
	} {
		b.Run(name, func(b *testing.B) {
			text := []byte(c.header)
			for i := range 10_000_000 {
				text = fmt.Appendf(text, c.row, i, i%97)
			}
			for b.Loop() {
				if _, err := parse("f", bytes.NewReader(text)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{cleanTrace, cleanCSV, zipped(cleanTrace), "Time [ms];Rate (kbit/s)\n0;0\n1;1,5e0\n"} {
		f.Add(seed)
	}
	located := regexp.MustCompile(`^f:\d+: `)
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := parse("f", strings.NewReader(text))
		if err != nil {
			if !located.MatchString(err.Error()) {
				t.Errorf("no line in: %v", err)
			}
			return
		}
		// Whatever is accepted must carry a packet, or lose it.
		link := shaper.New(shaper.Options{Rate: 1e6, Opportunities: trace.Opportunities, Schedule: trace.Schedule}, func(uint64) {})
		link.Arrive(shaper.Packet{Len: 1514, Arrival: time.Hour})
		if due := link.Due(); due < time.Hour || due == shaper.Never && link.Stats(0).Drops.Loss == 0 {
			t.Errorf("due at %v", due)
		}
	})
}
