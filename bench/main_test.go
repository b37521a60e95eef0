package main

import "testing"

// Each side checks its own answers, so a small run shows that the workloads are sound. It times nothing.
func TestWorkloadsAgree(t *testing.T) {
	for _, w := range workloads {
		if err := w.run(t.Context(), 1, 0.002); err != nil {
			t.Errorf("%s: %v", w.name, err)
		}
	}
}
