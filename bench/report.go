package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// series is what one side measured in each round.
type series struct {
	name    string
	figures []float64
}

func (s series) median() float64 { return slices.Sorted(slices.Values(s.figures))[len(s.figures)/2] }

func (s series) format(u unit) string {
	text := number(s.median()) + " " + u.name
	if low, high := number(slices.Min(s.figures)), number(slices.Max(s.figures)); low != high {
		text += fmt.Sprintf(" (%s to %s)", low, high)
	}
	return text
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
	goal
	subject, peer series
}

func (g goal) ratio(subject, peer series) float64 {
	if g.unit.moreIsBetter {
		return subject.median() / peer.median()
	}
	return peer.median() / subject.median()
}

func (r result) ratio() float64 { return r.goal.ratio(r.subject, r.peer) }

func (r result) verdict(target float64) string {
	switch {
	case target == 0:
		return ""
	case r.ratio() < target:
		return fmt.Sprintf("%.2g× **missed**", target)
	default:
		return fmt.Sprintf("%.2g× met", target)
	}
}

// report prints each contest as it ends, and keeps the results for a table.
type report struct {
	out     io.Writer
	results []result
}

// add takes the subject first.
func (r *report) add(g goal, sides ...series) {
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
	fmt.Fprintf(r.out, "  %-16s %.2f×  %s\n", "ratio", added.ratio(), strings.ReplaceAll(added.verdict(g.must), "*", ""))
}

func (r *report) printTable() {
	fmt.Fprint(r.out, "\n| Work | KiVi | Against | Ratio | Must | Aim |\n|---|---|---|---|---|---|\n")
	for _, x := range r.results {
		fmt.Fprintf(r.out, "| %s | %s | %s: %s | %.2f× | %s | %s |\n", x.title, x.subject.format(x.unit), x.peer.name, x.peer.format(x.unit),
			x.ratio(), x.verdict(x.must), strings.ReplaceAll(x.verdict(x.aim), "*", ""))
	}
}
