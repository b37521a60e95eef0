package drive

import (
	"time"

	hdr "github.com/HdrHistogram/hdrhistogram-go"
)

// Latencies are kept in microseconds, to within a hundredth.
const (
	longestLatency = time.Hour
	latencyDigits  = 2
)

// counts sums up the transactions of an interval.
type counts struct {
	succeeded, aborts, failed int64
	latencies                 *hdr.Histogram
}

func (t *counts) histogram() *hdr.Histogram {
	if t.latencies == nil {
		t.latencies = hdr.New(1, longestLatency.Microseconds(), latencyDigits)
	}
	return t.latencies
}

// recordEnd records a transaction that ended in the interval.
func (t *counts) recordEnd(err error) {
	if err == nil {
		t.succeeded++
	}
}

// recordDue records a transaction that was due in the interval. A failed one counts too, since its user has waited.
func (t *counts) recordDue(latency time.Duration, aborts int, err error) {
	if t.aborts += int64(aborts); err != nil {
		t.failed++
	}
	t.wait(latency, 1)
}

func (t *counts) wait(latency time.Duration, transactions int64) {
	// Only a value out of range is refused.
	_ = t.histogram().RecordValues(min(max(latency, time.Microsecond), longestLatency).Microseconds(), transactions)
}

func (t *counts) add(other *counts) {
	t.succeeded, t.aborts, t.failed = t.succeeded+other.succeeded, t.aborts+other.aborts, t.failed+other.failed
	if other.latencies != nil {
		t.histogram().Merge(other.latencies)
	}
}

func (t *counts) figures(d time.Duration) Figures {
	f := Figures{Seconds: d.Seconds(), Transactions: t.succeeded, Aborts: t.aborts, Failed: t.failed}
	if d > 0 {
		f.PerSecond = float64(t.succeeded) / d.Seconds()
	}
	if h := t.latencies; h != nil {
		f.P50, f.P99, f.Max = float64(h.ValueAtQuantile(50))/1e6, float64(h.ValueAtQuantile(99))/1e6, float64(h.Max())/1e6
	}
	return f
}
