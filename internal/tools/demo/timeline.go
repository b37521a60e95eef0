package demo

import (
	"slices"
	"time"
)

// The phases that the chart marks.
const (
	splitPhase = "split"
	movePhase  = "move"
)

// A commit ended at some time from the start of the writers. Its latency includes any retries.
type commit struct{ at, latency time.Duration }

type phase struct {
	name     string
	from, to time.Duration
}

// A timeline is all that happened while the writers ran.
type timeline struct {
	commits []commit
	phases  []phase
}

// Span sums up the commits of a stretch of time, in seconds from the start of the writers.
type Span struct {
	Name             string  `json:"name,omitempty"`
	From             float64 `json:"from_seconds"`
	To               float64 `json:"to_seconds"`
	Commits          int     `json:"commits"`
	CommitsPerSecond float64 `json:"commits_per_second"`
	// P99Seconds covers every transaction that was open in the span, so a stall shows for as long as it lasts.
	P99Seconds float64 `json:"p99_seconds"`
}

// spans sums up each phase, and each of so many equal steps of the whole time.
func (t *timeline) spans(steps int) (byPhase, byStep []Span) {
	for _, p := range t.phases {
		byPhase = append(byPhase, t.span(p))
	}
	step := t.phases[len(t.phases)-1].to / time.Duration(steps)
	for i := range time.Duration(steps) {
		byStep = append(byStep, t.span(phase{from: i * step, to: (i + 1) * step}))
	}
	return byPhase, byStep
}

func (t *timeline) span(p phase) Span {
	s := Span{Name: p.name, From: p.from.Seconds(), To: p.to.Seconds()}
	var latencies []time.Duration
	for _, c := range t.commits {
		if c.at >= p.from && c.at-c.latency < p.to {
			if latencies = append(latencies, c.latency); c.at < p.to {
				s.Commits++
			}
		}
	}
	if s.Commits > 0 {
		s.CommitsPerSecond = float64(s.Commits) / (s.To - s.From)
	}
	if len(latencies) > 0 {
		slices.Sort(latencies)
		s.P99Seconds = latencies[(99*len(latencies)-1)/100].Seconds()
	}
	return s
}
