//go:build unix

package chaos

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var errGrows = errors.New("keeps growing")

// sample is the usage of each node, and then of the clients.
type sample [nodeCount + 1]Usage

// quarters returns the median of each quarter of a series.
func quarters(series []float64) (medians [4]float64) {
	for i := range medians {
		from := len(series) * i / 4
		part := slices.Sorted(slices.Values(series[from:max(from+1, len(series)*(i+1)/4)]))
		medians[i] = part[len(part)/2]
	}
	return medians
}

// grows is the rule: the last quarter is above the second by more than a tenth and the slack. In the first, caches fill.
func grows(medians [4]float64, slack float64) bool { return medians[3] > medians[1]*1.1+slack }

// judgeGrowth returns a table of some samples, and an error for each measure of each process that grows.
func judgeGrowth(samples []sample) (_ string, growth error) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "\nmedians of %d samples\t\tquarter 1\t2\t3\t4\tmax\t\n", len(samples))
	for who := range clients + 1 {
		for i, measure := range measures {
			var series []float64
			for _, s := range samples {
				series = append(series, s[who][i])
			}
			q := quarters(series)
			fmt.Fprintf(table, "%v\t%s\t%.1f\t%.1f\t%.1f\t%.1f\t%.1f\t\n", who, measure.name, q[0], q[1], q[2], q[3], slices.Max(series))
			if grows(q, measure.slack) {
				growth = errors.Join(growth, fmt.Errorf("%v, %s: %w: %.1f", who, measure.name, errGrows, q))
			}
		}
	}
	_ = table.Flush()
	return text.String(), growth
}

func TestGrowthIsToldFromALevel(t *testing.T) {
	const length, goroutines = 200, 2
	for name, c := range map[string]struct {
		at    func(i int) int
		grows bool
	}{
		"level":                 {func(int) int { return 100 }, false},
		"a cache that fills":    {func(i int) int { return min(i, 60) * 10 }, false},
		"a sawtooth":            {func(i int) int { return 100 + i%17*20 }, false},
		"a late spike":          {func(i int) int { return 100 + i/190*1000 }, false},
		"a few more of few":     {func(i int) int { return 2 + i/50 }, false},
		"one in every 4 rounds": {func(i int) int { return 100 + i/4 }, true},
		"a rising sawtooth":     {func(i int) int { return 100 + i%17*20 + i }, true},
		"a leak that is late":   {func(i int) int { return 100 + max(i-150, 0) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			samples := make([]sample, length)
			for i := range samples {
				samples[i][1][goroutines] = float64(c.at(i))
			}
			if _, err := judgeGrowth(samples); c.grows {
				check.Is(t, err, errGrows, "node 2, goroutines")
			} else {
				check.OK(t, err)
			}
		})
	}
}
