package main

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
