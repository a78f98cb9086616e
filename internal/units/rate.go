package units

import (
	"fmt"
	"math"
	"math/bits"
	"strings"
	"time"
)

// Rate is a number of bits per second.
type Rate int64

// The rates that a link may have.
const (
	Unlimited Rate = math.MaxInt64
	MinRate   Rate = 1e3
	MaxRate   Rate = 1e12
)

const rateCure = "write a rate such as 100mbit, 1.5Gbit/s, 12.5MB/s or unlimited"

// ParseRate reads a rate. Letter case counts only in "B/s" and "Bps", which are
// bytes. The warning is not empty for a spelling that tc reads differently.
func ParseRate(text string) (rate Rate, warning string, err error) {
	if strings.EqualFold(strings.TrimSpace(text), "unlimited") {
		return Unlimited, "", nil
	}
	q, err := Split(text)
	if err != nil {
		return 0, "", fmt.Errorf("%w; %s", err, rateCure)
	}
	if rate, err = q.Rate(); err != nil {
		return 0, "", err
	}
	if rate < MinRate || rate > MaxRate {
		return 0, "", fmt.Errorf("out of range; use a rate from %v to %v, or unlimited", MinRate, MaxRate)
	}
	if _, unit := cutPrefix(q.Unit); unit == "bps" && q.Unit == strings.ToLower(q.Unit) {
		warning = fmt.Sprintf("read as %v, but tc reads %s as bytes per second; write %sbit to be sure",
			rate, q.Unit, strings.TrimSuffix(q.Unit, "bps"))
	}
	return rate, warning, nil
}

// Rate returns the quantity as a rate, of any size.
func (q Quantity) Rate() (Rate, error) {
	scale, unit := cutPrefix(q.Unit)
	switch lower := strings.ToLower(unit); {
	case unit == "BPS" || unit == "B/S":
		return 0, fmt.Errorf("%s in capitals may be bits or bytes; write a unit such as Mbit/s or MB/s", q.Unit)
	case lower == "bps" || lower == "b/s":
		if unit[0] == 'B' {
			scale *= 8
		}
	case lower == "byte/s" || lower == "bytes/s":
		scale *= 8
	case lower == "bit" || lower == "bits" || lower == "bit/s" || lower == "bits/s":
	case scale > 1 && (unit == "" || unit == "b"), q.IsBareZero():
	default:
		return 0, fmt.Errorf("%w; %s", q.BadUnit(), rateCure)
	}
	return Rate(q.Times(scale)), nil
}

// In returns the bytes sent at this rate in d, rounded down. It saturates
// instead of overflowing.
func (r Rate) In(d time.Duration) Bytes {
	return Bytes(mulDiv(uint64(r), uint64(d), 8e9))
}

// TimeFor returns how long n bytes take at this rate, rounded down.
func (r Rate) TimeFor(n Bytes) time.Duration {
	return time.Duration(mulDiv(uint64(n), 8e9, uint64(r)))
}

func (r Rate) String() string {
	if r == Unlimited {
		return "unlimited"
	}
	return scaled(float64(r), "bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s")
}

func mulDiv(a, b, c uint64) int64 {
	hi, lo := bits.Mul64(a, b)
	if hi >= c {
		return math.MaxInt64
	}
	quotient, _ := bits.Div64(hi, lo, c)
	return int64(min(quotient, math.MaxInt64))
}
