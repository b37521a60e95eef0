//go:build unix

package faults

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/kivi-engine/kivi/internal/history"
)

// result is what one fault cost.
type result struct {
	kind                string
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

	var entries, large int64
	for _, e := range r.ledger.entries {
		entries, large = entries+count(e.cause == nil), large+count(e.cause == nil && e.large)
	}
	txns := slices.Concat(r.sessions.txns[:]...)
	var committed int64
	for _, txn := range txns {
		committed += count(txn.Outcome == history.Committed)
	}
	fmt.Fprintf(&text, "Gaps are in seconds. Acknowledged: %d transfers, %d large and %d strict transactions, with %d reads after those.\n",
		entries-large, large, r.lastMark, r.strictReads.Load())
	fmt.Fprintf(&text, "The history has %d transactions, %d committed. Done under load: %d splits, %d merges, %d moves.",
		len(txns), committed, r.reshaped["split"], r.reshaped["merge"], r.reshaped["move"])
	return text.String()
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
