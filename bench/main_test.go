package main

import (
	"encoding/xml"
	"io"
	"os"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/bench/kv"
)

func TestMain(m *testing.M) {
	kv.ServeIfAsked()
	serveIfAsked()
	os.Exit(m.Run())
}

// Each side checks its own answers, so a small run shows that the workloads are sound. It judges no time.
func TestWorkloadsAgree(t *testing.T) {
	r := &report{out: io.Discard}
	for _, w := range workloads {
		if err := w.runInWorkspace(t.Context(), options{rounds: 1, scale: 0.002, ycsb: time.Second}, r); err != nil {
			t.Error(err)
		}
	}
	if err := xml.Unmarshal(r.chart(), new(struct{})); err != nil {
		t.Errorf("the chart: %v", err)
	}
}

func TestTheBestPeerCounts(t *testing.T) {
	r := &report{out: io.Discard}
	sides := []series{{"KiVi", []float64{6, 100, 1}}, {"low", []float64{3}}, {"high", []float64{12}}}
	r.add(comparison{unit: perSecond}, sides...)
	r.add(comparison{unit: milliseconds}, sides...)
	for i, peer := range []string{"high", "low"} {
		if got := r.results[i]; got.peer.name != peer || got.ratio() != 0.5 {
			t.Errorf("got %v against %s, want 0.5 against %s", got.ratio(), got.peer.name, peer)
		}
	}
}
