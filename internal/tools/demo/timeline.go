package demo

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/tools/render"
)

// The phases that the chart marks.
const (
	splitPhase = "split"
	movePhase  = "move"
)

// A commit records when a transaction ended, counted from the start of the writers. Its latency includes any retries.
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

// Span sums up the commits of an interval. From and To are seconds since the start of the writers.
type Span struct {
	Name             string  `json:"name,omitempty"`
	From             float64 `json:"from_seconds"`
	To               float64 `json:"to_seconds"`
	Commits          int     `json:"commits"`
	CommitsPerSecond float64 `json:"commits_per_second"`
	// P99Seconds covers every transaction that was open in the span, so a stall shows for as long as it lasts.
	P99Seconds float64 `json:"p99_seconds"`
}

// spans sums up each phase, and each of the given number of equal steps of the whole run.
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

// draw charts commits a second and p99 latency, one step to a column, and marks the split and the move below each.
func draw(steps, phases []Span) string {
	rates, latencies := make([]float64, len(steps)), make([]float64, len(steps))
	for i, s := range steps {
		rates[i], latencies[i] = s.CommitsPerSecond, s.P99Seconds
	}
	var marks []render.ChartPhase
	for _, p := range phases {
		if p.Name == splitPhase || p.Name == movePhase {
			marks = append(marks, render.ChartPhase{Name: p.Name, From: p.From, To: p.To})
		}
	}
	axis := render.ChartAxis(len(steps), steps[len(steps)-1].To, marks)
	return fmt.Sprintf("Commits a second\n%s%s\np99 latency\n%s%s", render.BarChart(rates, render.Whole), axis, render.BarChart(latencies, render.Seconds), axis)
}

func printPhases(w io.Writer, phases []Span) error {
	grid := render.NewGrid(w, render.Headings("phase", ">took", ">commits", ">commits/s", ">p99")...)
	for _, p := range phases {
		grid.Add(p.Name, render.Seconds(p.To-p.From), humanize.Comma(int64(p.Commits)), render.Whole(p.CommitsPerSecond), render.Seconds(p.P99Seconds))
	}
	return grid.Flush()
}
