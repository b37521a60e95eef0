package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// WriteText writes the report for a terminal.
func (r *Report) WriteText(w io.Writer) error {
	var out strings.Builder
	for _, f := range append(r.Settings.facts(), r.Hardware.facts()...) {
		say(&out, "%-11s %s", f.Name, f.Value)
	}
	for _, run := range r.Runs {
		run.writeText(&out)
	}
	if len(r.Checks) > 0 {
		out.WriteString("\n" + checkTable(r.Checks).text())
	}
	for _, note := range slices.Concat(r.Notes, r.warnings()) {
		out.WriteString("\n")
		say(&out, "%s", note)
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// WriteChecks writes a table of checks for a terminal.
func WriteChecks(w io.Writer, checks []Check) error {
	_, err := io.WriteString(w, checkTable(checks).text())
	return err
}

func say(out *strings.Builder, format string, args ...any) {
	out.WriteString(render.Escape(fmt.Sprintf(format, args...)) + "\n")
}

func (t table) text() string {
	var out strings.Builder
	grid := render.NewGrid(&out, t.Headings...)
	for _, row := range t.Rows {
		grid.Add(row...)
	}
	// A builder takes every write.
	_ = grid.Flush()
	return out.String()
}

func (r Run) writeText(out *strings.Builder) {
	out.WriteString("\n")
	say(out, "== %s ==", r.Name)
	axis := render.ChartAxis(render.ChartColumns, r.seconds(), r.marks())
	rates := columnsOf(r.Timeline, func(s drive.Step) float64 { return s.PerSecond }, mean)
	latencies := columnsOf(r.Timeline, func(s drive.Step) float64 { return s.P99 }, slices.Max)
	fmt.Fprintf(out, "\nTransactions a second\n%s%s\np99 latency\n%s%s", render.BarChart(rates, Count), axis, render.BarChart(latencies, Seconds), axis)
	if len(r.Shares) > 0 {
		fmt.Fprintf(out, "\nGreatest load of a node, over the mean\n%s%s", render.BarChart(r.imbalances(), Times), axis)
	}
	out.WriteString("\n" + r.phaseTable().text())
	if len(r.Figures) > 0 {
		out.WriteString("\n")
	}
	for _, f := range r.Figures {
		say(out, "%12s  %s", f.Text(), f.Label)
	}
	if events := r.eventTable(); len(events.Rows) > 0 {
		out.WriteString("\n")
		for _, e := range events.Rows {
			// A grid would cut a long reason short.
			say(out, "%12s  %s: %s", e[0], e[1], e[2])
		}
	}
	for _, line := range r.warnings() {
		out.WriteString("\n")
		say(out, "%s", line)
	}
}

func (r Run) seconds() float64 {
	last := r.Timeline[len(r.Timeline)-1]
	return cmp.Or(last.From+last.Seconds, 1)
}

// marks names only the first of each series of like events.
func (r Run) marks() []render.ChartPhase {
	marks := make([]render.ChartPhase, len(r.Events))
	for i, e := range r.Events {
		if marks[i] = (render.ChartPhase{From: e.From, To: e.To}); i == 0 || r.Events[i-1].Name != e.Name {
			marks[i].Name = render.Escape(e.Name)
		}
	}
	return marks
}

// imbalances has, for each column, the first sample that is not before it.
func (r Run) imbalances() []float64 {
	values := make([]float64, render.ChartColumns)
	for i := range values {
		at, _ := slices.BinarySearchFunc(r.Shares, r.seconds()*float64(i)/render.ChartColumns, func(s Shares, t float64) int { return cmp.Compare(s.At, t) })
		values[i] = r.Shares[min(at, len(r.Shares)-1)].Imbalance
	}
	return values
}

// columnsOf stretches or squeezes some steps to the width of a chart.
func columnsOf(steps []drive.Step, value func(drive.Step) float64, combine func([]float64) float64) []float64 {
	columns := make([]float64, render.ChartColumns)
	for i := range columns {
		from := i * len(steps) / len(columns)
		var values []float64
		for _, s := range steps[from:max((i+1)*len(steps)/len(columns), from+1)] {
			values = append(values, value(s))
		}
		columns[i] = combine(values)
	}
	return columns
}

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}
