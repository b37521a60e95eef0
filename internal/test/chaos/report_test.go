//go:build unix

package chaos

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
	"time"
)

// result is what one fault cost.
type result struct {
	kind, story         string
	atLeader, inReshape bool
	// clusterGap is the longest time in which no client committed, and clientGap that in which one of them did not.
	clusterGap, clientGap time.Duration
	// unknown counts the commits that gave ErrCommitUnknown.
	unknown int64
}

func (r *run) report() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "\nfault\tcount\tat leader\tin reshape\tall clients: median\tp90\tmax\tslowest: median\tp90\tmax\tunknown\t")
	row := func(name string, belongs func(result) bool) {
		var cluster, client []time.Duration
		var atLeader, inReshape, unknown int64
		for _, result := range r.results {
			if belongs(result) {
				cluster, client = append(cluster, result.clusterGap), append(client, result.clientGap)
				atLeader, inReshape, unknown = atLeader+count(result.atLeader), inReshape+count(result.inReshape), unknown+result.unknown
			}
		}
		if len(cluster) > 0 {
			fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%s\t%s\t%d\t\n", name, len(cluster), atLeader, inReshape, quantiles(cluster), quantiles(client), unknown)
		}
	}
	for _, k := range kinds {
		row(k.name, func(r result) bool { return r.kind == k.name })
	}
	row("single faults", func(r result) bool { return r.kind != killAll })
	_ = table.Flush()

	fmt.Fprintf(&text, "Gaps are in seconds. The history has %d transactions. Committed at Snapshot, Serializable and Locking: %v.\n", r.sessions.checked, r.sessions.committed)
	fmt.Fprintf(&text, "Counted: %v.", &r.done)
	return text.String()
}

// tally counts what a run has done, by name.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(what string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[what]++
}

func (t *tally) of(what string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts[what]
}

func (t *tally) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var parts []string
	for _, what := range slices.Sorted(maps.Keys(t.counts)) {
		parts = append(parts, fmt.Sprint(t.counts[what], " ", what))
	}
	return strings.Join(parts, ", ")
}

func count(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}

// quantiles returns the median, the 90th percentile and the maximum, by nearest rank.
func quantiles(gaps []time.Duration) string {
	slices.Sort(gaps)
	at := func(percent int) float64 { return gaps[(len(gaps)*percent+99)/100-1].Seconds() }
	return fmt.Sprintf("%.2f\t%.2f\t%.2f", at(50), at(90), at(100))
}
