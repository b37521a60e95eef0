package loadstats

import "time"

const (
	// memory is about how far back a rate looks.
	memory = 3 * time.Second
	// shortestStep keeps frequent readers from making a rate jumpy.
	shortestStep = 100 * time.Millisecond
)

// Rate is how fast a counter has recently risen. Its zero value is ready, and it is for one goroutine.
type Rate struct {
	first, last time.Time
	count       int64
	perSecond   float64
}

// Of takes the counter's value, and returns its rise in a second. That is zero at the first call.
func (r *Rate) Of(count int64, now time.Time) float64 {
	if r.first.IsZero() {
		*r = Rate{first: now, last: now, count: count}
	}
	if step := now.Sub(r.last); step >= shortestStep {
		// While it is young, this is the mean of its whole life.
		weight := min(step.Seconds()/min(now.Sub(r.first), memory).Seconds(), 1)
		r.perSecond += weight * (float64(count-r.count)/step.Seconds() - r.perSecond)
		if r.last, r.count = now, count; r.perSecond < 0.1 {
			r.perSecond = 0
		}
	}
	return r.perSecond
}

func (r *Rate) age() time.Duration { return r.last.Sub(r.first) }
