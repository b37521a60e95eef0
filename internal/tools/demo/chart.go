package demo

import (
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/tools/render"
)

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
	headings := []render.Heading{{Name: "phase"}}
	for _, name := range []string{"took", "commits", "commits/s", "p99"} {
		headings = append(headings, render.Heading{Name: name, Right: true})
	}
	grid := render.NewGrid(w, headings...)
	for _, p := range phases {
		grid.Add(p.Name, render.Seconds(p.To-p.From), humanize.Comma(int64(p.Commits)), render.Whole(p.CommitsPerSecond), render.Seconds(p.P99Seconds))
	}
	return grid.Flush()
}
