//go:build linux

package main

import (
	"strings"
	"testing"
)

func TestEveryDimensionIsMeasured(t *testing.T) {
	for _, d := range dimensions {
		t.Run(d.String(), func(t *testing.T) {
			t.Parallel()
			figures, err := d.measure(t.Context(), 2*factor)
			if err != nil || len(figures) < 2 || figures[0].value <= 0 {
				t.Errorf("got %v, %v", figures, err)
			}
		})
	}
}

func TestAnUnknownDimensionIsRefused(t *testing.T) {
	var out strings.Builder
	if err := compare(t.Context(), &out, factor, []string{"tables", "rows"}); err == nil || !strings.Contains(err.Error(), `"rows"`) || out.Len() > 0 {
		t.Errorf("got %v, after %q", err, &out)
	}
}
