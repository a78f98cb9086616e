package record

import (
	"fmt"
	"strconv"
	"time"

	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// NewLog opens a log of one direction, in the format of Mahimahi's mm-link. The
// title says which link it is.
func NewLog(path, title string, link shaper.Options) (*Recorder, error) {
	return open(path, &mmLog{title: title, link: link}, 0, link.LeastDelay()+time.Second)
}

// mmLog writes a line for each arrival, departure from the serialiser, and
// opportunity to send. Times are whole milliseconds.
type mmLog struct {
	title string
	link  shaper.Options

	// Opportunities have been written up to this millisecond, and came to offered bytes.
	next    time.Duration
	offered int64
	// sending is a departure that waits for its time to come.
	sending   shaper.Event
	isSending bool
}

func (l *mmLog) begin(f *file, start time.Time) {
	f.pending = fmt.Appendf(f.pending, "# shaperd, as mahimahi mm-link %q\n# queue: %v\n# init timestamp: %d\n# base timestamp: 0\n",
		l.title, l.link.Queue, start.UnixMilli())
}

// What is lost after the serialiser has left mm-link's part of the path.
func (*mmLog) wants(e *shaper.Event) bool {
	return e.Step != shaper.Departed && (e.Step != shaper.Dropped || e.Cause != queues.CauseLoss)
}

func (l *mmLog) add(f *file, e *entry, _ []byte, lost uint64) {
	if e.Step == shaper.Sent || e.At >= l.sending.At {
		l.finishSending(f)
	}
	if lost > 0 {
		f.pending = fmt.Appendf(f.pending, "# %d events are missing about here\n", lost)
	}
	if e.Step == shaper.Sent {
		l.sending, l.isSending = e.Event, true
		return
	}
	if l.offer(f, e.At); e.Step == shaper.Arrived {
		line(f, 1, e.At, " +", int64(e.Packet.Size))
		return
	}
	f.pending = append(f.pending, "# "...) // Mahimahi's own plotting scripts stop at a drop
	line(f, 1, e.At, " d", 1, int64(e.Packet.Size))
}

func (l *mmLog) pass(f *file, at time.Duration) {
	if at >= l.sending.At {
		l.finishSending(f)
	}
	l.offer(f, at)
}

func (l *mmLog) finishSending(f *file) {
	if e := l.sending; l.isSending {
		l.offer(f, e.At)
		line(f, 1, e.At, " -", int64(e.Packet.Size), e.At.Milliseconds()-e.Packet.Arrival.Milliseconds())
		l.isSending = false
	}
}

// offer writes the link's capacity up to the end of a time's millisecond: a
// Mahimahi trace's opportunities, or else one line for each millisecond.
func (l *mmLog) offer(f *file, until time.Duration) {
	for ; l.next <= until && l.link.Rate != shaper.Unlimited; l.next += time.Millisecond {
		for total := int64(l.link.BytesBy(l.next + time.Millisecond)); l.offered < total; {
			size := total - l.offered
			if l.link.Opportunities != nil {
				size = shaper.OpportunitySize
			}
			l.offered += size
			line(f, 0, l.next, " #", size)
		}
	}
}

func line(f *file, events uint64, at time.Duration, kind string, numbers ...int64) {
	f.pending = append(strconv.AppendInt(f.pending, at.Milliseconds(), 10), kind...)
	for _, n := range numbers {
		f.pending = strconv.AppendInt(append(f.pending, ' '), n, 10)
	}
	f.pending = append(f.pending, '\n')
	f.commit(events)
}
