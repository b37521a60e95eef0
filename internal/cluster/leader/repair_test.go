package leader

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestCopiesAreAddedBeforeAnyIsDropped(t *testing.T) {
	const replaceAfter = time.Minute
	type nodes = []layout.NodeID
	for name, c := range map[string]struct {
		replicas    nodes
		destination layout.NodeID
		away        absences
		lacks       bool
		surplus     nodes
	}{
		"enough":                       {replicas: nodes{2}},
		"too few":                      {lacks: true},
		"one on its way":               {destination: 2},
		"too many":                     {replicas: nodes{2, 3}, surplus: nodes{3}},
		"one that may return":          {replicas: nodes{2}, away: absences{2: replaceAfter - 1}},
		"one that is given up":         {replicas: nodes{2}, away: absences{2: replaceAfter}, lacks: true},
		"one that is replaced":         {replicas: nodes{2, 3}, away: absences{2: replaceAfter}, surplus: nodes{2}},
		"no node to take one":          {replicas: nodes{2}, away: absences{2: replaceAfter, 3: replaceAfter}},
		"the logs have been kept long": {replicas: nodes{2}, away: absences{2: giveUpFactor * replaceAfter, 3: 0}, surplus: nodes{2}},
		"no copy is up":                {replicas: nodes{2}, away: absences{1: giveUpFactor * replaceAfter, 2: giveUpFactor * replaceAfter}},
	} {
		t.Run(name, func(t *testing.T) {
			l := clusterOf(t, 3, slices.Collect(maps.Keys(c.away))...).Current()
			p := &layout.Partition{Owner: 1, Replicas: c.replicas, Destination: c.destination}
			check.Equal(t, lacks(l, p, c.away, replaceAfter), c.lacks)
			check.Equal(t, surplus(l, p, c.away, replaceAfter), c.surplus)
		})
	}
}
