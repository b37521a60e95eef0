package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/kivi-engine/kivi/bench/chart"
)

// series is what one side measured in each round.
type series struct {
	name    string
	figures []float64
}

func (s series) median() float64 { return slices.Sorted(slices.Values(s.figures))[len(s.figures)/2] }

func (s series) mean() (mean float64) {
	for _, figure := range s.figures {
		mean += figure / float64(len(s.figures))
	}
	return mean
}

func (s series) format(u unit) string {
	text := number(s.median()) + " " + u.name
	if low, high := number(slices.Min(s.figures)), number(slices.Max(s.figures)); low != high {
		text += fmt.Sprintf(" (%s to %s)", low, high)
	}
	return text
}

// cells returns two cells of the table: the median, and the distance from the least to the greatest figure as a share of it.
func (s series) cells() string {
	if len(s.figures) == 1 || s.median() == 0 {
		return number(s.median()) + " |"
	}
	return fmt.Sprintf("%s | %.0f%%", number(s.median()), 100*(slices.Max(s.figures)-slices.Min(s.figures))/s.median())
}

// number keeps three digits.
func number(x float64) string {
	if x == 0 {
		return "0"
	}
	decimals := 2 - int(math.Floor(math.Log10(x)))
	step := math.Pow10(-decimals)
	return message.NewPrinter(language.English).Sprintf(fmt.Sprintf("%%.%df", max(decimals, 0)), math.Round(x/step)*step)
}

func count(n int) string { return message.NewPrinter(language.English).Sprint(n) }

// result is a subject against the best of its peers.
type result struct {
	comparison
	subject, peer series
}

func (g comparison) ratio(subject, peer series) float64 {
	if g.unit.moreIsBetter {
		return subject.median() / peer.median()
	}
	return peer.median() / subject.median()
}

func (r result) ratio() float64 { return r.comparison.ratio(r.subject, r.peer) }

// report prints each comparison as it ends, and keeps the results for a table.
type report struct {
	out     io.Writer
	results []result
}

// add takes the subject first.
func (r *report) add(g comparison, sides ...series) {
	fmt.Fprintf(r.out, "\n%s\n", g.title)
	for _, s := range sides {
		fmt.Fprintf(r.out, "  %-16s %s\n", s.name, s.format(g.unit))
	}
	if len(sides) < 2 {
		return
	}
	best := slices.MinFunc(sides[1:], func(a, b series) int { return cmp.Compare(g.ratio(sides[0], a), g.ratio(sides[0], b)) })
	added := result{g, sides[0], best}
	r.results = append(r.results, added)
	fmt.Fprintf(r.out, "  %-16s %.2f×\n", "ratio", added.ratio())
}

func (r *report) printTable() {
	fmt.Fprint(r.out, "\n| Work | Unit | KiVi | Spread | Peer | Peer's figure | Spread | Ratio |\n|---|---|--:|--:|---|--:|--:|--:|\n")
	for _, x := range r.results {
		fmt.Fprintf(r.out, "| %s | %s | %s | %s | %s | %.2f× |\n", x.title, x.unit.name, x.subject.cells(), x.peer.name, x.peer.cells(), x.ratio())
	}
}

// chart returns the results as SVG.
func (r *report) chart() []byte {
	var bars []chart.Bar
	for _, x := range r.results {
		bars = append(bars, chart.Bar{Label: x.title + " · " + x.peer.name, Ratio: x.ratio()})
	}
	return chart.SVG("How many times as good as the peer.", bars)
}
