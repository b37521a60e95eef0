package loadstats

import "time"

const (
	// window is roughly how far back a rate looks.
	window = 3 * time.Second
	// shortestStep is the least time between updates, so that frequent readers do not make a rate noisy.
	shortestStep = 100 * time.Millisecond
)

// Rate is a moving average of how fast a counter rises. Its zero value is ready, and it is for one goroutine.
type Rate struct {
	first, last time.Time
	count       int64
	perSecond   float64
}

// Of takes the counter's current value, and returns its rise in a second. The first call returns zero.
func (r *Rate) Of(count int64, now time.Time) float64 {
	if r.first.IsZero() {
		*r = Rate{first: now, last: now, count: count}
	}
	if step := now.Sub(r.last); step >= shortestStep {
		// Until a full window has passed, this is the mean since the first call.
		weight := min(step.Seconds()/min(now.Sub(r.first), window).Seconds(), 1)
		r.perSecond += weight * (float64(count-r.count)/step.Seconds() - r.perSecond)
		if r.last, r.count = now, count; r.perSecond < 0.1 {
			r.perSecond = 0
		}
	}
	return r.perSecond
}

func (r *Rate) age() time.Duration { return r.last.Sub(r.first) }
