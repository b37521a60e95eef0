// Package chart draws the benchmarks' ratios as bars.
package chart

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// The chart has a bar for each result, from a ratio of 1, on a scale of doublings.
const (
	chartWidth, rowHeight, chartTop = 980, 22, 50
	parityX, doublingWidth          = 620, 80
	leastDoubling, mostDoubling     = -1, 4
	letterWidth                     = 8
)

func chartX(ratio float64) float64 {
	return parityX + doublingWidth*min(max(math.Log2(ratio), leastDoubling), mostDoubling)
}

// Bar is one result.
type Bar struct {
	Label string
	// Ratio says how many times as good as its peer KiVi is.
	Ratio float64
}

// SVG draws the bars from top to bottom.
func SVG(caption string, bars []Bar) []byte {
	var svg strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	bottom := chartTop + rowHeight*len(bars)
	// Short labels need less room on the left.
	left := chartX(0)
	for _, x := range bars {
		left = max(min(left, chartX(0)-letterWidth*float64(len(x.Label)+2)), 0)
	}
	line(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="%.0f 0 %.0f %d" font-family="sans-serif" font-size="12">`, left, chartWidth-left, bottom+10)
	line(`<rect x="%.0f" width="100%%" height="100%%" fill="white"/>`, left)
	line(`<text x="%d" y="18" text-anchor="end">%s</text>`, chartWidth-10, html.EscapeString(caption))
	for doubling := leastDoubling; doubling <= mostDoubling; doubling++ {
		ratio := math.Exp2(float64(doubling))
		line(`<path d="M%.0f %dV%d" stroke="#ccc"/><text x="%[1]v" y="%[4]d" text-anchor="middle">%g×</text>`, chartX(ratio), chartTop-4, bottom, chartTop-10, ratio)
	}
	for i, x := range bars {
		y, end, colour := chartTop+rowHeight*i, chartX(x.Ratio), "#5b9bd5"
		if x.Ratio < 1 {
			colour = "#e08a3c"
		}
		line(`<text x="%.0f" y="%d" text-anchor="end">%s</text>`, chartX(0)-8, y+14, html.EscapeString(x.Label))
		line(`<rect x="%.0f" y="%d" width="%.0f" height="14" fill="%s"/>`, min(end, parityX), y+3, math.Abs(end-parityX), colour)
		line(`<text x="%.0f" y="%d">%.1f×</text>`, max(end, parityX)+5, y+14, x.Ratio)
	}
	line("</svg>")
	return []byte(svg.String())
}
