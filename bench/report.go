package main

import (
	"cmp"
	"fmt"
	"html"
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

// The chart has a bar for each result, from a ratio of 1, on a scale of doublings.
const (
	chartWidth, rowHeight, chartTop = 980, 22, 50
	parityX, doublingWidth          = 620, 80
	leastDoubling, mostDoubling     = -1, 4
)

func chartX(ratio float64) float64 {
	return parityX + doublingWidth*min(max(math.Log2(ratio), leastDoubling), mostDoubling)
}

// chart returns the results as SVG.
func (r *report) chart() []byte {
	var svg strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	bottom := chartTop + rowHeight*len(r.results)
	line(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12">`, chartWidth, bottom+10)
	line(`<rect width="100%%" height="100%%" fill="white"/>`)
	line(`<text x="%d" y="18" text-anchor="end">How many times as good as the peer.</text>`, chartWidth-10)
	for doubling := leastDoubling; doubling <= mostDoubling; doubling++ {
		ratio := math.Exp2(float64(doubling))
		line(`<path d="M%.0f %dV%d" stroke="#ccc"/><text x="%[1]v" y="%[4]d" text-anchor="middle">%g×</text>`, chartX(ratio), chartTop-4, bottom, chartTop-10, ratio)
	}
	for i, x := range r.results {
		y, end, colour := chartTop+rowHeight*i, chartX(x.ratio()), "#5b9bd5"
		if x.ratio() < 1 {
			colour = "#e08a3c"
		}
		line(`<text x="%.0f" y="%d" text-anchor="end">%s</text>`, chartX(0)-8, y+14, html.EscapeString(x.title+" · "+x.peer.name))
		line(`<rect x="%.0f" y="%d" width="%.0f" height="14" fill="%s"/>`, min(end, parityX), y+3, math.Abs(end-parityX), colour)
		line(`<text x="%.0f" y="%d">%.1f×</text>`, max(end, parityX)+5, y+14, x.ratio())
	}
	line("</svg>")
	return []byte(svg.String())
}
