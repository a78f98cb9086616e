package logs

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
)

type clock struct{ now time.Time }

func (c *clock) Now() time.Time                       { return c.now }
func (*clock) NewTicker(d time.Duration) *time.Ticker { return time.NewTicker(d) }

func newLog(asJSON bool) (*zap.Logger, *strings.Builder, *clock) {
	out, c := &strings.Builder{}, &clock{time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)}
	return New(out, zap.InfoLevel, asJSON).WithOptions(zap.WithClock(c)), out, c
}

func TestALineIsOneLineWhateverItsText(t *testing.T) {
	for asJSON, want := range map[bool]string{
		false: `2026-01-02 03:04:05.000 INFO  a\nb\x1b[2J {"port":"e\nth","drain":"1.5s"}` + "\n2026-01-02 03:04:05.000 ERROR plain\n",
		true: `{"level":"info","time":"2026-01-02T03:04:05.000Z","message":"a\nb\u001b[2J","port":"e\nth","drain":1.5}` + "\n" +
			`{"level":"error","time":"2026-01-02T03:04:05.000Z","message":"plain"}` + "\n",
	} {
		log, out, _ := newLog(asJSON)
		log.With(zap.String("port", "e\nth")).Info("a\nb\x1b[2J", zap.Duration("drain", 1500*time.Millisecond))
		log.Debug("unseen")
		if log.Error("plain"); out.String() != want {
			t.Errorf("got\n%swant\n%s", out, want)
		}
	}
}

func TestARepeatedWarningIsLimitedAndCounted(t *testing.T) {
	log, out, c := newLog(false)
	for range 61 {
		log.With(zap.String("port", "lan")).Warn("again")
		log.Info("news")
		c.now = c.now.Add(time.Second)
	}
	if text := out.String(); strings.Count(text, "again") != 6 || strings.Count(text, "news") != 61 || !strings.Contains(text, `03:05:05.000 WARN  again {"port":"lan","left_out":55}`) {
		t.Error(text)
	}
}

func TestTheJournalGetsPriorities(t *testing.T) {
	file, err := os.Create(t.TempDir() + "/journal")
	var stat syscall.Stat_t
	if err != nil || syscall.Fstat(int(file.Fd()), &stat) != nil {
		t.Fatal(err)
	}
	t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino))
	New(file, zap.InfoLevel, false).Warn("careful")
	if text, _ := os.ReadFile(file.Name()); string(text) != "<4>careful\n" || file.Close() != nil {
		t.Errorf("%q", text)
	}
}
