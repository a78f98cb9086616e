// Package logs makes the daemon's logger.
package logs

import (
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"go.uber.org/zap"
	"go.uber.org/zap/buffer"
	"go.uber.org/zap/zapcore"

	"github.com/shaperd/shaperd/internal/cli"
)

// New returns one that writes lines for people, or JSON.
func New(to io.Writer, level zapcore.LevelEnabler, asJSON bool) *zap.Logger {
	settings := zapcore.EncoderConfig{
		TimeKey: "time", LevelKey: "level", MessageKey: "message",
		EncodeTime: zapcore.ISO8601TimeEncoder, EncodeLevel: zapcore.LowercaseLevelEncoder, EncodeDuration: zapcore.SecondsDurationEncoder,
	}
	encoder := zapcore.NewJSONEncoder(settings)
	if !asJSON {
		encoder = textEncoder{
			Encoder:  zapcore.NewJSONEncoder(zapcore.EncoderConfig{EncodeDuration: zapcore.StringDurationEncoder}),
			coloured: cli.IsTerminal(to) && os.Getenv("NO_COLOR") == "", journal: isJournal(to),
		}
	}
	return zap.New(limit(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(to)), level)))
}

// isJournal reports whether systemd has connected the stream to its journal.
func isJournal(w io.Writer) bool {
	var stat syscall.Stat_t
	file, ok := w.(*os.File)
	return ok && syscall.Fstat(int(file.Fd()), &stat) == nil && os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}

// A textEncoder writes the time, the level and the message, and then the fields as the encoder within does.
type textEncoder struct {
	zapcore.Encoder
	// For the journal, which keeps the time itself, the level is a syslog priority.
	coloured, journal bool
}

func (e textEncoder) Clone() zapcore.Encoder {
	e.Encoder = e.Encoder.Clone()
	return e
}

var (
	priorities = map[zapcore.Level]int{zap.DebugLevel: 7, zap.InfoLevel: 6, zap.WarnLevel: 4, zap.ErrorLevel: 3}
	colours    = map[zapcore.Level]int{zap.DebugLevel: 2, zap.WarnLevel: 33, zap.ErrorLevel: 31}
)

func (e textEncoder) EncodeEntry(entry zapcore.Entry, fields []zapcore.Field) (*buffer.Buffer, error) {
	line, err := e.Encoder.EncodeEntry(zapcore.Entry{}, fields)
	if err != nil {
		return nil, err
	}
	rest := strings.TrimSuffix(" "+strings.TrimSpace(line.String()), " {}")
	head := fmt.Sprintf("%-5s", entry.Level.CapitalString())
	if e.coloured {
		head = fmt.Sprintf("\x1b[%dm%s\x1b[0m", colours[entry.Level], head)
	}
	if head = entry.Time.Format("2006-01-02 15:04:05.000 ") + head + " "; e.journal {
		head = fmt.Sprintf("<%d>", priorities[entry.Level])
	}
	line.Reset()
	line.AppendString(head + cli.Printable(entry.Message+rest) + "\n")
	return line, nil
}
