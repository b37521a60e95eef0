package drive

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Figures sums up the transactions of an interval.
type Figures struct {
	Seconds float64 `json:"seconds"`
	// Transactions counts those that succeeded.
	Transactions int64   `json:"transactions"`
	PerSecond    float64 `json:"per_second"`
	P50          float64 `json:"p50_seconds"`
	P99          float64 `json:"p99_seconds"`
	Max          float64 `json:"max_seconds"`
	Aborts       int64   `json:"aborts"`
	Failed       int64   `json:"failed"`
}

// Phase is a named part of a run, or one kind of transaction in such a part.
type Phase struct {
	Name string `json:"name"`
	Figures
	Kinds []Phase `json:"kinds,omitempty"`
}

// Kind returns the figures of one kind, which are zero if there was none.
func (p Phase) Kind(name string) Phase { return named(p.Kinds, name) }

// Step is a part of a timeline.
type Step struct {
	From float64 `json:"from_seconds"`
	Figures
}

// Event is something that happened during a run.
type Event struct {
	Name   string  `json:"name"`
	Detail string  `json:"detail,omitempty"`
	From   float64 `json:"from_seconds"`
	To     float64 `json:"to_seconds"`
}

// Result is all that a recorder has seen.
type Result struct {
	Phases   []Phase `json:"phases"`
	Timeline []Step  `json:"timeline"`
	Events   []Event `json:"events,omitempty"`
	// Unserved counts the transactions that were due and had not begun when the load ended.
	Unserved int64 `json:"unserved"`
	// FailedInRehearsal counts the transactions that failed in a warm-up or in the search for the peak, which are in no phase.
	FailedInRehearsal int64  `json:"failed_in_rehearsal"`
	FirstFailure      string `json:"first_failure,omitempty"`
}

// Phase returns the figures of one phase, which are zero if there was none.
func (r Result) Phase(name string) Phase { return named(r.Phases, name) }

// Failed counts the transactions that failed, in all phases and rehearsals.
func (r Result) Failed() int64 {
	count := r.FailedInRehearsal
	for _, p := range r.Phases {
		count += p.Failed
	}
	return count
}

func named(phases []Phase, name string) Phase {
	if i := slices.IndexFunc(phases, func(p Phase) bool { return p.Name == name }); i >= 0 {
		return phases[i]
	}
	return Phase{Name: name}
}

// Result returns the figures so far.
func (r *Recorder) Result() Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	result := Result{Phases: r.sumPhases(now), Timeline: r.timeline(now), Events: slices.Clone(r.events), Unserved: r.unserved, FailedInRehearsal: r.failedInRehearsal}
	slices.SortStableFunc(result.Events, func(a, b Event) int { return cmp.Compare(a.From, b.From) })
	if r.firstFailure != nil {
		result.FirstFailure = r.firstFailure.Error()
	}
	return result
}

func (r *Recorder) sumPhases(now time.Duration) (phases []Phase) {
	lengths := map[*phase]time.Duration{}
	for _, t := range slices.Backward(r.phaseStarts) {
		lengths[t.phase] += now - t.from
		now = t.from
	}
	for _, p := range r.phases {
		sum := Phase{Name: p.name, Figures: p.figures(lengths[p])}
		for _, kind := range slices.Sorted(maps.Keys(p.kinds)) {
			sum.Kinds = append(sum.Kinds, Phase{Name: kind, Figures: p.kinds[kind].figures(lengths[p])})
		}
		phases = append(phases, sum)
	}
	return phases
}

// timeline adds the remainder of the run to the last whole step, since a very short step would have an erratic rate.
func (r *Recorder) timeline(now time.Duration) []Step {
	r.stepAt(now)
	steps := make([]Step, max(now/r.step(), 1))
	for i := range steps {
		from, length, sum := time.Duration(i)*r.step(), r.step(), &r.steps[i]
		if i == len(steps)-1 {
			length, sum = now-from, new(counts)
			for j := range r.steps[i:] {
				sum.add(&r.steps[i+j])
			}
		}
		steps[i] = Step{from.Seconds(), sum.figures(length)}
	}
	return steps
}
