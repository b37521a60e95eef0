package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// The area of a plot within its axes, in the units of its SVG.
const (
	plotWidth  = 900
	plotHeight = 130
	// letterWidth is enough for any letter of a mark's name.
	letterWidth = 8
	colours     = 6
)

// A plot is a chart that has been laid out for the page.
type plot struct {
	Title         string
	Lines         []line
	Levels, Times []tick
	Bands         []band
}

type line struct {
	Name, Points string
	Colour       int
}

type tick struct {
	At    float64
	Label string
}

// A band marks an event.
type band struct {
	X, Width    float64
	Label, Hint string
}

type point struct{ seconds, value float64 }

type series struct {
	name   string
	points []point
}

// A scale gives a value its share of the height.
type scale struct {
	share  func(float64) float64
	levels []float64
}

func (r Run) plots() []plot {
	of := func(name string, value func(drive.Step) float64) series {
		s := series{name: name}
		for _, step := range r.Timeline {
			s.points = append(s.points, point{step.From + step.Seconds/2, value(step)})
		}
		return s
	}
	plots := []plot{
		r.plot("Transactions a second", linear, Count, of("", func(s drive.Step) float64 { return s.PerSecond })),
		r.plot("Latency, on a logarithmic scale", logarithmic, roundSeconds,
			of("p50", func(s drive.Step) float64 { return s.P50 }), of("p99", func(s drive.Step) float64 { return s.P99 })),
	}
	if len(r.Shares) == 0 {
		return plots
	}
	imbalance, byNode := series{}, map[string][]point{}
	for _, s := range r.Shares {
		var total float64
		for _, load := range s.Loads {
			total += load
		}
		if total == 0 {
			// There is nothing to have a share of, and a zero would read as one.
			continue
		}
		imbalance.points = append(imbalance.points, point{s.At, s.Imbalance})
		for node, load := range s.Loads {
			byNode[node] = append(byNode[node], point{s.At, load / total})
		}
	}
	var nodes []series
	for _, node := range slices.Sorted(maps.Keys(byNode)) {
		nodes = append(nodes, series{node, byNode[node]})
	}
	return append(plots, r.plot("Each node's share of the load", linear, Percent, nodes...), r.plot("Greatest load of a node, over the mean", linear, Times, imbalance))
}

func (r Run) plot(title string, scaleOf func(least, most float64) scale, unit Unit, all ...series) plot {
	least, most := math.Inf(1), 0.0
	for _, s := range all {
		for _, p := range s.points {
			if p.value > 0 {
				least, most = min(least, p.value), max(most, p.value)
			}
		}
	}
	if most == 0 {
		least, most = 1, 1
	}
	p, scale := plot{Title: title}, scaleOf(least, most)
	x := func(seconds float64) float64 {
		return math.Round(10*plotWidth*min(max(seconds/r.seconds(), 0), 1)) / 10
	}
	y := func(value float64) float64 { return math.Round(10*plotHeight*(1-scale.share(value))) / 10 }
	for i, s := range all {
		var points strings.Builder
		for _, at := range s.points {
			// A step in which nothing was due has no latency.
			if at.value >= scale.levels[0] {
				fmt.Fprintf(&points, "%g,%g ", x(at.seconds), y(at.value))
			}
		}
		p.Lines = append(p.Lines, line{s.name, points.String(), i % colours})
	}
	for _, level := range scale.levels {
		p.Levels = append(p.Levels, tick{y(level), unit(level)})
	}
	for step, i := roundStep(r.seconds()/10), 0.0; i*step <= r.seconds(); i++ {
		p.Times = append(p.Times, tick{x(i * step), humanize.Ftoa(i*step) + " s"})
	}
	var free float64
	var named string
	for _, e := range r.Events {
		b := band{X: x(e.From), Width: max(x(e.To)-x(e.From), 2), Hint: strings.TrimSuffix(e.Name+": "+e.Detail, ": ")}
		// A series of like events is named at the first that has room.
		if e.Name != named && b.X >= free {
			b.Label, named, free = e.Name, e.Name, b.X+letterWidth*float64(len(e.Name))
		}
		p.Bands = append(p.Bands, b)
	}
	return p
}

// roundStep returns the least of 1, 2, 2.5 or 5 times a power of ten that is not below x.
func roundStep(x float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(x)))
	for _, factor := range []float64{1, 2, 2.5, 5} {
		if factor*power >= x {
			return factor * power
		}
	}
	return 10 * power
}

func linear(_, most float64) (s scale) {
	step := roundStep(most / 4)
	steps := math.Ceil(most / step)
	for i := 0.0; i <= steps; i++ {
		s.levels = append(s.levels, i*step)
	}
	s.share = func(x float64) float64 { return x / (steps * step) }
	return s
}

func logarithmic(least, most float64) (s scale) {
	low := math.Floor(math.Log10(least))
	high := max(math.Ceil(math.Log10(most)), low+1)
	for power := low; power <= high; power++ {
		s.levels = append(s.levels, math.Pow(10, power))
	}
	s.share = func(x float64) float64 { return (math.Log10(x) - low) / (high - low) }
	return s
}

func roundSeconds(s float64) string { return humanize.SIWithDigits(s*1.000001, 0, "s") }

//go:embed page.html
var pageText string

var page = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"plots": Run.plots, "phases": Run.phaseTable, "events": Run.eventTable, "warnings": Run.warnings, "endings": (*Report).warnings,
		"settings": Settings.facts, "hardware": Hardware.facts, "checks": checkTable,
		"passed": func(checks []Check) bool { return Verdict(checks) == nil },
		"width":  func() int { return plotWidth }, "height": func() int { return plotHeight },
	}).Parse(pageText))
})

// WriteHTML writes the report as one page, which has no script and needs no other file.
func (r *Report) WriteHTML(w io.Writer) error { return page().Execute(w, r) }
