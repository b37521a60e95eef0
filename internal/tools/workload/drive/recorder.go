package drive

import (
	"slices"
	"sort"
	"sync"
	"time"
)

// The steps of a timeline double in length whenever there would be too many, so memory does not grow with a run.
const (
	firstStep = 10 * time.Millisecond
	mostSteps = 256
)

// A Recorder keeps the figures of a run, by phase and by step of time. Its clock stands still
// between calls of Drive. The zero value is ready, and it is safe for many goroutines.
//
// A transaction adds to the throughput of the phase in which it ended, and to the latencies of the one in
// which it was due. Taking all that were open in a short phase would favour the slow ones.
type Recorder struct {
	mu sync.Mutex
	// origin is when the clock would have started, had it never been stopped. While it is stopped, origin is zero and elapsed is its time.
	origin  time.Time
	elapsed time.Duration

	phases      []*phase
	phaseStarts []phaseStart
	steps       []counts
	doublings   int
	events      []Event

	unserved, failedInRehearsal int64
	firstFailure                error
}

type phase struct {
	name string
	counts
	kinds map[string]*counts
}

// A phaseStart says that a phase runs from some time until the next phaseStart.
type phaseStart struct {
	from  time.Duration
	phase *phase
}

func (r *Recorder) now() time.Duration {
	if r.origin.IsZero() {
		return r.elapsed
	}
	return time.Since(r.origin)
}

// Now returns the time on the run's clock.
func (r *Recorder) Now() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.now()
}

func (r *Recorder) resume(phase string) {
	r.Enter(phase)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.origin = time.Now().Add(-r.elapsed)
}

func (r *Recorder) suspend() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.elapsed, r.origin = r.now(), time.Time{}
}

// Enter starts a phase, or goes on with an earlier one of that name.
func (r *Recorder) Enter(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.phases, func(p *phase) bool { return p.name == name })
	if i < 0 {
		i, r.phases = len(r.phases), append(r.phases, &phase{name: name, kinds: map[string]*counts{}})
	}
	r.phaseStarts = append(r.phaseStarts, phaseStart{r.now(), r.phases[i]})
}

// Mark notes an event, by the run's clock.
func (r *Recorder) Mark(name, detail string, from, to time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, Event{name, detail, from.Seconds(), to.Seconds()})
}

// recordUnserved records the transactions that were due from first on and will never begin. Each counts with the time that it has waited,
// or the worst of a backlog would be missing from the latencies.
func (r *Recorder) recordUnserved(first, now time.Time, rate *Rate) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stepAt(now.Sub(r.origin))
	for first.Before(now) {
		interval, until := rate.at(first)
		if until.IsZero() || until.After(now) {
			until = now
		}
		// A long backlog is taken in groups.
		const groups = 10_000
		count := int64((until.Sub(first) + interval - 1) / interval)
		for i, group := int64(0), count/groups+1; i < count; i += group {
			due := first.Add(time.Duration(i) * interval)
			r.stepAt(due.Sub(r.origin)).wait(now.Sub(due), min(group, count-i))
			r.phaseAt(due.Sub(r.origin)).wait(now.Sub(due), min(group, count-i))
		}
		r.unserved += count
		first = first.Add(time.Duration(count) * interval)
	}
}

func (r *Recorder) record(due, ended time.Time, outcome Outcome, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.firstFailure == nil {
		r.firstFailure = err
	}
	from, to := due.Sub(r.origin), ended.Sub(r.origin)
	// The later step comes first, since it may change the length of all.
	r.stepAt(to).recordEnd(err)
	r.stepAt(from).recordDue(to-from, outcome.Aborts, err)
	first, last := r.phaseAt(from), r.phaseAt(to)
	last.recordEnd(err)
	first.recordDue(to-from, outcome.Aborts, err)
	if outcome.Kind != "" {
		last.kind(outcome.Kind).recordEnd(err)
		first.kind(outcome.Kind).recordDue(to-from, outcome.Aborts, err)
	}
}

func (r *Recorder) phaseAt(at time.Duration) *phase {
	return r.phaseStarts[max(sort.Search(len(r.phaseStarts), func(i int) bool { return r.phaseStarts[i].from > at })-1, 0)].phase
}

func (p *phase) kind(name string) *counts {
	if p.kinds[name] == nil {
		p.kinds[name] = new(counts)
	}
	return p.kinds[name]
}

func (r *Recorder) step() time.Duration { return firstStep << r.doublings }

func (r *Recorder) stepAt(at time.Duration) *counts {
	for ; at/r.step() >= mostSteps; r.doublings++ {
		longer := make([]counts, (len(r.steps)+1)/2)
		for i := range r.steps {
			longer[i/2].add(&r.steps[i])
		}
		r.steps = longer
	}
	i := int(max(at, 0) / r.step())
	for len(r.steps) <= i {
		r.steps = append(r.steps, counts{})
	}
	return &r.steps[i]
}
