package render

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// ChartColumns is the most values that fit in a chart. A chart is plain text within 80 columns, so that it reads the same on a terminal and
// in a file.
const ChartColumns = 64

const (
	lines        = 6
	labelColumns = 9
)

// eighths fills a character from the bottom.
var eighths = []rune(" ▁▂▃▄▅▆▇█")

// Whole rounds a number, and groups its digits.
func Whole(x float64) string { return humanize.Comma(int64(math.Round(x))) }

// Seconds gives a time to about three digits.
func Seconds(s float64) string { return Duration(time.Duration(s * float64(time.Second))) }

// BarChart draws one value to a column. It rounds up, so that only a true zero leaves a gap.
func BarChart(values []float64, label func(float64) string) string {
	var out strings.Builder
	top := slices.Max(values)
	for line := lines; line > 0; line-- {
		text := fmt.Sprintf("%*s │", labelColumns, "")
		if line == lines || line == lines/2 {
			text = fmt.Sprintf("%*s ┤", labelColumns, label(top*float64(line)/lines))
		}
		for _, v := range values {
			height := 0
			if v > 0 {
				height = int(math.Ceil(v / top * lines * 8))
			}
			text += string(eighths[min(max(height-8*(line-1), 0), 8)])
		}
		out.WriteString(strings.TrimRight(text, " ") + "\n")
	}
	return out.String()
}

// A ChartPhase is something that happened, in seconds from the start. Its name is ASCII, and may be empty.
type ChartPhase struct {
	Name     string
	From, To float64
}

// ChartAxis returns the time axis for a bar chart. It points at each column that a phase touches, and names the phases whose names fit.
func ChartAxis(columns int, seconds float64, marks []ChartPhase) string {
	rule, names := []rune(strings.Repeat("─", columns)), "0 s"
	place := func(column int, text string) {
		names += strings.Repeat(" ", max(column-len(names), 1)) + text
	}
	columnOf := func(at float64) int { return min(max(int(at/seconds*float64(columns)), 0), columns-1) }
	end := Seconds(seconds)
	for _, m := range marks {
		first := columnOf(m.From)
		for i := first; i <= columnOf(m.To); i++ {
			rule[i] = '▲'
		}
		// A name may be pushed aside a little by the one before.
		const slack = 6
		if at := max(first, len(names)+1); m.Name != "" && at <= first+slack && at+len(m.Name) < ChartColumns+slack-1-len(end) {
			place(first, m.Name)
		}
	}
	place(columns-len(end), end)
	return fmt.Sprintf("%*s └%s\n%*s  %s\n", labelColumns, "0", string(rule), labelColumns, "", names)
}
