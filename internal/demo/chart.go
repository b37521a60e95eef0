package demo

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/render"
)

// A chart is plain text within 80 columns, so it reads the same on a terminal and in a file.
const (
	chartColumns = 64
	chartLines   = 6
	labelColumns = 9
)

// eighths fills a character from the bottom.
var eighths = []rune(" ▁▂▃▄▅▆▇█")

func formatRate(perSecond float64) string { return humanize.Comma(int64(math.Round(perSecond))) }

func formatSeconds(s float64) string { return render.Duration(time.Duration(s * float64(time.Second))) }

// chart draws commits a second and p99 latency, one step to a column, and marks the split and the move below each.
func chart(steps, phases []Span) string {
	rates, latencies := make([]float64, len(steps)), make([]float64, len(steps))
	for i, s := range steps {
		rates[i], latencies[i] = s.CommitsPerSecond, s.P99Seconds
	}
	var out strings.Builder
	axis := timeAxis(steps, phases)
	fmt.Fprintf(&out, "Commits a second\n%s%s\n", bars(rates, formatRate), axis)
	fmt.Fprintf(&out, "p99 latency\n%s%s", bars(latencies, formatSeconds), axis)
	return out.String()
}

// bars rounds up, so that only a true zero leaves a gap.
func bars(values []float64, label func(float64) string) string {
	var out strings.Builder
	top := slices.Max(values)
	for line := chartLines; line > 0; line-- {
		text := fmt.Sprintf("%*s │", labelColumns, "")
		if line == chartLines || line == chartLines/2 {
			text = fmt.Sprintf("%*s ┤", labelColumns, label(top*float64(line)/chartLines))
		}
		for _, v := range values {
			height := 0
			if v > 0 {
				height = int(math.Ceil(v / top * chartLines * 8))
			}
			text += string(eighths[min(max(height-8*(line-1), 0), 8)])
		}
		out.WriteString(strings.TrimRight(text, " ") + "\n")
	}
	return out.String()
}

// timeAxis points at each step that the split or the move touches, and names them.
func timeAxis(steps, phases []Span) string {
	rule, names := []rune(strings.Repeat("─", len(steps))), "0 s"
	place := func(column int, text string) {
		names += strings.Repeat(" ", max(column-len(names), 1)) + text
	}
	for _, p := range phases {
		if p.Name != splitPhase && p.Name != movePhase {
			continue
		}
		for i, s := range steps {
			if s.To > p.From && s.From <= p.To {
				rule[i] = '▲'
			}
		}
		place(slices.IndexFunc(steps, func(s Span) bool { return s.To > p.From }), p.Name)
	}
	end := formatSeconds(steps[len(steps)-1].To)
	place(len(steps)-len(end), end)
	return fmt.Sprintf("%*s └%s\n%*s  %s\n", labelColumns, "0", string(rule), labelColumns, "", names)
}

func printPhases(w io.Writer, phases []Span) error {
	headings := []render.Heading{{Name: "phase"}}
	for _, name := range []string{"took", "commits", "commits/s", "p99"} {
		headings = append(headings, render.Heading{Name: name, Right: true})
	}
	grid := render.NewGrid(w, headings...)
	for _, p := range phases {
		grid.Add(p.Name, formatSeconds(p.To-p.From), humanize.Comma(int64(p.Commits)), formatRate(p.CommitsPerSecond), formatSeconds(p.P99Seconds))
	}
	return grid.Flush()
}
