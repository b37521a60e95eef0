package crash

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
)

// points returns each length of a journal, from some length on, at which the next event is of one of some kinds.
func (j journal) points(from int, kinds ...kind) (points []int) {
	for at := from; at < len(j); at++ {
		if slices.Contains(kinds, j[at].kind) {
			points = append(points, at)
		}
	}
	return append(points, len(j))
}

var changes = []kind{create, reuse, write, flush, rename, link, remove, erase, mkdir}

func (j journal) place(at int) string {
	if at == len(j) {
		return "at the end"
	}
	return fmt.Sprintf("before event %d, %v", at, j[at])
}

// blow is what a crash does to a node's disk. The process ends in any case.
type blow string

const (
	kill blow = "kill"
	cut  blow = "power cut"
	tear blow = "tear"
)

func (j journal) after(blows []blow) journal {
	random := randomFor(len(j))
	for node, b := range blows {
		switch b {
		case cut:
			j = j.cut(node)
		case tear:
			j = j.tear(node, random)
		}
	}
	return j
}

func (s *sweep) everywhere(b blow) []blow { return slices.Repeat([]blow{b}, s.nodes) }

// recovery is the journal of a start after a crash, which began at an event.
type recovery struct {
	name    string
	journal journal
	from    int
}

// crash verifies a crash at each of some points, and returns the recoveries.
func (s *sweep) crash(j journal, points []int, blows []blow) (recoveries []recovery) {
	var mu sync.Mutex
	for _, at := range points {
		name := fmt.Sprintf("%v %s", blows, j.place(at))
		s.try(name, func() journal { return j[:at].after(blows) }, func(ctx context.Context, w *world) error {
			from := len(w.now())
			err := w.verify(ctx)
			if mu.Lock(); err == nil {
				recoveries = append(recoveries, recovery{name, w.now(), from})
			}
			mu.Unlock()
			return s.finish(ctx, w, err)
		})
	}
	_ = s.cases.Wait()
	slices.SortFunc(recoveries, func(a, b recovery) int { return strings.Compare(a.name, b.name) })
	return recoveries
}

// crashAgain verifies a second crash at the points of some recoveries that choose picks.
func (s *sweep) crashAgain(recoveries []recovery, b blow, choose func(recovery) []int) {
	for _, r := range recoveries {
		for _, at := range choose(r) {
			s.count(fmt.Sprintf("second crashes, by %s", b), 1)
			s.try(fmt.Sprintf("%s; then %s %s", r.name, b, r.journal.place(at)),
				func() journal { return r.journal[:at].after(s.everywhere(b)) },
				func(ctx context.Context, w *world) error { return w.verify(ctx) })
		}
	}
}

func anyChange(r recovery) []int {
	points := r.journal.points(r.from, changes...)
	return []int{points[randomFor(r.from).IntN(len(points))]}
}

func TestACrashAtAnyIOLosesNothing(t *testing.T) {
	eachDeployment(t, func(s *sweep) {
		_, j := s.record(nil, nil, s.steps)
		for _, suffix := range []string{".log", ".seg", ".run", ".sst"} {
			if !slices.ContainsFunc(j, func(e event) bool { return e.kind == write && strings.HasSuffix(e.path, suffix) }) {
				s.Fatalf("the workload writes no %s file", suffix)
			}
		}
		every := j.points(0, changes...)
		s.count("points between the workload's changes to the disk", len(every))

		// A power cut leaves the same disk anywhere between two syncs, and the most is promised just before the second.
		points := sample(j.points(0, flush), s.thin(40))
		s.count("crashes, by power cut", len(points))
		recoveries := s.crash(j, points, s.everywhere(cut))
		s.crashAgain(sample(recoveries, s.thin(8)), cut, func(r recovery) []int {
			// Two nodes take longer and sync twice as often, so most of their recoveries get only one second crash.
			if s.nodes > 1 && randomFor(r.from).IntN(8) > 0 {
				return anyChange(r)
			}
			return sample(r.journal.points(r.from, flush), 4)
		})

		mixes := [][]blow{s.everywhere(kill), s.everywhere(tear)}
		if s.nodes == 2 {
			mixes = append(mixes, []blow{cut, kill}, []blow{kill, cut})
		}
		for _, blows := range mixes {
			points := every
			if slices.Contains(blows, cut) {
				points = j.points(0, flush)
			}
			points = sample(points, s.thin(40/s.nodes))
			s.count(fmt.Sprintf("crashes, by %v", blows), len(points))
			recoveries := sample(s.crash(j, points, blows), s.thin(8))
			if slices.Contains(blows, tear) {
				s.crashAgain(recoveries, tear, anyChange)
			} else {
				// What a killed process never synced counts once a recovery has shown it.
				s.crashAgain(recoveries, cut, func(r recovery) []int { return []int{len(r.journal)} })
			}
		}
	})
}
