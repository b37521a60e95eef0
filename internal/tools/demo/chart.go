package demo

import (
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/tools/chart"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

// draw charts commits a second and p99 latency, one step to a column, and marks the split and the move below each.
func draw(steps, phases []Span) string {
	rates, latencies := make([]float64, len(steps)), make([]float64, len(steps))
	for i, s := range steps {
		rates[i], latencies[i] = s.CommitsPerSecond, s.P99Seconds
	}
	var marks []chart.Mark
	for _, p := range phases {
		if p.Name == splitPhase || p.Name == movePhase {
			marks = append(marks, chart.Mark{Name: p.Name, From: p.From, To: p.To})
		}
	}
	axis := chart.Axis(len(steps), steps[len(steps)-1].To, marks)
	return fmt.Sprintf("Commits a second\n%s%s\np99 latency\n%s%s", chart.Bars(rates, chart.Whole), axis, chart.Bars(latencies, chart.Seconds), axis)
}

func printPhases(w io.Writer, phases []Span) error {
	headings := []render.Heading{{Name: "phase"}}
	for _, name := range []string{"took", "commits", "commits/s", "p99"} {
		headings = append(headings, render.Heading{Name: name, Right: true})
	}
	grid := render.NewGrid(w, headings...)
	for _, p := range phases {
		grid.Add(p.Name, chart.Seconds(p.To-p.From), humanize.Comma(int64(p.Commits)), chart.Whole(p.CommitsPerSecond), chart.Seconds(p.P99Seconds))
	}
	return grid.Flush()
}
