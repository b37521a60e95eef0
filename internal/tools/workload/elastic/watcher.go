package elastic

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
)

// A watcher samples the load of each node, and marks the nodes that come and go and what the balancer does.
type watcher struct {
	db       *kivi.DB
	recorder *drive.Recorder

	shares []report.Shares
	// seen has the balancer's actions by time and description, so that each is marked once, and none from before the first sample.
	seen map[string]bool
	// acted has the times of the new actions, by the run's clock.
	acted []time.Duration
	// paused says that the balancer was paused at some sample.
	paused bool
}

func newWatcher(db *kivi.DB, recorder *drive.Recorder) *watcher {
	return &watcher{db: db, recorder: recorder, seen: map[string]bool{}}
}

// during samples the cluster before and after script, and periodically while it runs.
func (w *watcher) during(ctx context.Context, every time.Duration, script func() error) error {
	if err := w.sample(ctx); err != nil {
		return err
	}
	var sampling errgroup.Group
	running, stop := context.WithCancel(ctx)
	sampling.Go(func() error {
		for wait.Sleep(running, every) == nil {
			// A node that is on its way out may not answer, which costs one sample.
			_ = w.sample(running)
		}
		return nil
	})
	err := script()
	stop()
	return cmp.Or(err, sampling.Wait(), w.sample(ctx))
}

func (w *watcher) sample(ctx context.Context) error {
	cluster, err := w.db.Nodes(ctx)
	if err != nil {
		return err
	}
	balancer, err := w.db.Balancer(ctx)
	if err != nil {
		return err
	}
	w.paused = w.paused || balancer.Paused
	w.note(w.recorder.Now(), cluster.Nodes, balancer.Recent)
	return nil
}

func (w *watcher) note(now time.Duration, nodes []kivi.Node, actions []kivi.BalancerAction) {
	loads, first := map[string]float64{}, len(w.shares) == 0
	for _, n := range nodes {
		switch {
		case n.State == "silent" && !first:
			// Its load is not known, and is not zero.
			return
		case n.State != "down" && n.State != "drained":
			loads[n.Address] = n.Load
		}
	}
	var previous time.Duration
	if !first {
		last := w.shares[len(w.shares)-1]
		previous = time.Duration(last.At * float64(time.Second))
		w.markMissing("joined", loads, last.Loads, now)
		w.markMissing("left", last.Loads, loads, now)
	}
	w.shares = append(w.shares, report.Shares{At: now.Seconds(), Loads: loads, Imbalance: imbalance(loads)})
	for _, a := range actions {
		name := fmt.Sprint(a.Time.UnixNano(), a.What)
		if !w.seen[name] && !first {
			// The cluster's clock may not be this one.
			at := min(max(now-time.Since(a.Time), previous), now)
			detail := a.What + ": " + a.Why
			if a.Failure != "" {
				detail += "; it failed: " + a.Failure
			}
			verb, _, _ := strings.Cut(a.What, " ")
			w.recorder.Mark(verb, detail, at, at)
			w.acted = append(w.acted, at)
		}
		w.seen[name] = true
	}
}

func (w *watcher) markMissing(event string, these, from map[string]float64, now time.Duration) {
	for address := range these {
		if _, ok := from[address]; !ok {
			w.recorder.Mark(event, address, now, now)
		}
	}
}

func imbalance(loads map[string]float64) float64 {
	var greatest, total float64
	for _, load := range loads {
		greatest, total = max(greatest, load), total+load
	}
	if total == 0 {
		return 0
	}
	return greatest * float64(len(loads)) / total
}

// addFigures reports how well the load was balanced in the last quarter of the high phase.
func (w *watcher) addFigures(figures *report.Figures, from, to time.Duration) {
	lateFrom, late, mostNodes := to-(to-from)/4, map[string]float64{}, 0
	for _, s := range w.shares {
		if mostNodes = max(mostNodes, len(s.Loads)); s.At >= lateFrom.Seconds() && s.At <= to.Seconds() {
			for node, load := range s.Loads {
				late[node] += load
			}
		}
	}
	var lateActions float64
	var during []time.Duration
	for _, at := range w.acted {
		if at >= from && at <= to {
			during = append(during, at-from)
		}
		if at >= lateFrom && at <= to {
			lateActions++
		}
	}
	figures.Add("most_nodes", "nodes at the most", float64(mostNodes), report.Count)
	if x := imbalance(late); x > 0 {
		figures.Add("imbalance", "greatest load over the mean, in the last quarter of the high load", x, report.Times)
	}
	figures.Add("actions", "actions of the balancer", float64(len(w.acted)), report.Count)
	figures.Add("late_actions", "of them in the last quarter of the high load", lateActions, report.Count)
	// Without an action, a zero would read as a cluster that was balanced at once.
	if len(during) > 0 {
		figures.Add("settled_seconds", "into the high load, its last action there", slices.Max(during).Seconds(), report.Seconds)
	}
}
