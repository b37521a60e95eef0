package elastic

import (
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
)

func TestTheWatcherTellsWhatChanged(t *testing.T) {
	var recorder drive.Recorder
	w := newWatcher(nil, &recorder)
	node := func(address, state string, load float64) kivi.Node {
		return kivi.Node{Address: address, State: state, Load: load}
	}
	// A cluster whose clock is far ahead has its actions dated by when they were seen.
	ahead := time.Now().Add(time.Hour)
	actions := []kivi.BalancerAction{
		{Time: ahead, What: "merge 1", Why: "cold"}, {Time: ahead, What: "split 1", Why: "hot"}, {Time: ahead, What: "move 2", Why: "busy", Failure: "lost"},
	}
	w.note(0, []kivi.Node{node("a", "up", 0)}, actions[:1])
	w.note(2*time.Second, []kivi.Node{node("a", "up", 8), node("b", "up", 0)}, actions[:2])
	w.note(6*time.Second, []kivi.Node{node("a", "up", 8), node("b", "silent", 0)}, actions[:2])
	w.note(7*time.Second, []kivi.Node{node("a", "up", 5), node("b", "up", 3)}, actions)
	w.note(9*time.Second, []kivi.Node{node("a", "up", 8), node("b", "drained", 0)}, actions)

	check.Equal(t, recorder.Result().Events, []drive.Event{
		{Name: "joined", Detail: "b", From: 2, To: 2}, {Name: "split", Detail: "split 1: hot", From: 2, To: 2},
		{Name: "move", Detail: "move 2: busy; it failed: lost", From: 7, To: 7}, {Name: "left", Detail: "b", From: 9, To: 9},
	})
	var figures report.Figures
	w.addFigures(&figures, time.Second, 8*time.Second)
	check.Equal(t, figures.Values(), map[string]float64{"most_nodes": 2, "imbalance": 1.25, "actions": 2, "late_actions": 1, "settled_seconds": 6})

	figures = nil
	w.addFigures(&figures, 3*time.Second, 6*time.Second)
	check.Equal(t, figures.Values(), map[string]float64{"most_nodes": 2, "actions": 2, "late_actions": 0})
}
