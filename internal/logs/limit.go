package logs

import (
	"sync"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// One warning is logged at most so often in a period.
const burst, period = 5, time.Minute

// A limiter leaves out warnings that repeat too often. The next that it lets through has their number.
type limiter struct {
	zapcore.Core
	*tallies
}

type tallies struct {
	mu        sync.Mutex
	byMessage map[string]*tally
}

type tally struct {
	began           time.Time
	logged, leftOut int
}

func limit(core zapcore.Core) zapcore.Core {
	return limiter{core, &tallies{byMessage: map[string]*tally{}}}
}

func (l limiter) With(fields []zapcore.Field) zapcore.Core {
	return limiter{l.Core.With(fields), l.tallies}
}

func (l limiter) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if l.Enabled(entry.Level) {
		return checked.AddCore(entry, l)
	}
	return checked
}

func (l limiter) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	if entry.Level == zap.WarnLevel {
		leftOut, ok := l.admit(entry.Message, entry.Time)
		if !ok {
			return nil
		}
		if leftOut > 0 {
			fields = append(fields[:len(fields):len(fields)], zap.Int("left_out", leftOut))
		}
	}
	return l.Core.Write(entry, fields)
}

// admit relies on messages being few: what varies belongs in the fields.
func (t *tallies) admit(message string, now time.Time) (leftOut int, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	count := t.byMessage[message]
	if count == nil {
		count = &tally{}
		t.byMessage[message] = count
	}
	if now.Sub(count.began) >= period {
		count.began, count.logged = now, 0
	}
	if count.logged == burst {
		count.leftOut++
		return 0, false
	}
	leftOut, count.leftOut, count.logged = count.leftOut, 0, count.logged+1
	return leftOut, true
}
