package ch

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

// The answers are compared with PostgreSQL's in bench/.
func TestRunThroughANode(t *testing.T) {
	found, err := Run(t.Context(), testbed.Options{Clients: 4, Duration: 60 * time.Millisecond}, tpcc.Scale{Warehouses: 2, Customers: 10, Items: 100})
	check.OK(t, err)
	run := found.Runs[0]
	figures := run.Figures.Values()
	check.Equal(t, figures["offered_per_second"], figures["peak_per_second"]/2)
	check.Equal(t, figures["calm_p99_seconds"], run.Phase(calm).Kind(tpcc.NewOrder).P99)
	check.Equal(t, figures["mixed_p99_seconds"], run.Phase(withQueries).Kind(tpcc.NewOrder).P99)
	if figures["q22_seconds"] <= 0 || figures["q23_seconds"] != 0 || figures["passes"] < 1 || len(found.Checks) != 18 || run.Failed() > 0 {
		t.Errorf("the report is %+v", found)
	}
}

func TestAFailedQueryEndsTheStreamAndIsNamed(t *testing.T) {
	refused := errors.New("refused")
	stream := Stream{Queries: []string{"good", "bad"}, Ask: func(_ context.Context, sql string) error {
		return map[string]error{"bad": refused}[sql]
	}}
	idle := func(context.Context, *drive.Client) (drive.Outcome, error) { return drive.Outcome{}, nil }
	_, err := stream.Measure(t.Context(), new(drive.Recorder), drive.Load{Clients: 1, Run: idle}, time.Millisecond)
	check.Is(t, err, refused)
	check.Equal(t, err.Error(), "query 2: refused")
}

func TestTheMeanIsGeometric(t *testing.T) {
	check.Equal(t, math.Round(Measurement{Seconds: []float64{1, 10, 100}}.QuerySeconds()), 10)
}

func TestEachLetterHasANation(t *testing.T) {
	check.Equal(t, len(strings.Fields(strings.Join(world, " ")))-len(world), len(tpcc.Letters))
}
