package reshape

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// idleRounds is how often a move is timed without load.
const idleRounds = 3

// Move measures the move of a partition of each size, to and fro: idle, under load, and with writes stopped.
func Move(ctx context.Context, options testbed.Options, sizes []int64) (*report.Report, error) {
	return testbed.Run(ctx, "move", options, 2, func(s *testbed.Testbed) error {
		if _, err := destination(ctx, s.DB(), kivi.Partition{}); err != nil {
			return err
		}
		if !s.Owned() {
			s.Note("The file copy ran on this machine, not between the nodes. Bytes and changes include those of any other move to the same node at the time.")
		}
		return eachSize(ctx, s, sizes, func(s *subject) error { return s.measureMoves(ctx) })
	})
}

// nodesUp returns the nodes that are up. It first waits a while for nodes that are silent or recovering.
func nodesUp(ctx context.Context, db *kivi.DB) ([]backend.NodeHealth, error) {
	const timeout, pause = 30 * time.Second, 50 * time.Millisecond
	for start := time.Now(); ; {
		cluster, err := (*backend.Handle)(db).DB().Health(ctx)
		unsure := slices.ContainsFunc(cluster.Nodes, func(n backend.NodeHealth) bool {
			return n.State == backend.NodeSilent || n.State == backend.NodeRecovering
		})
		if !unsure || time.Since(start) > timeout {
			return slices.DeleteFunc(cluster.Nodes, func(n backend.NodeHealth) bool { return n.State != backend.NodeUp }), err
		}
		if err := wait.Sleep(ctx, pause); err != nil {
			return nil, err
		}
	}
}

// destination picks another node that is up. It prefers a node without a copy, since only such a node has to be sent the rows.
func destination(ctx context.Context, db *kivi.DB, p kivi.Partition) (backend.NodeHealth, error) {
	up, err := nodesUp(ctx, db)
	if err != nil {
		return backend.NodeHealth{}, err
	}
	if len(up) < 2 {
		return backend.NodeHealth{}, errors.New("a move needs two nodes that are up; add one with kivi serve --join, or leave out --db")
	}
	i := slices.IndexFunc(up, func(n backend.NodeHealth) bool { return !slices.Contains(p.Replicas, n.Address) })
	if i < 0 {
		i = slices.IndexFunc(up, func(n backend.NodeHealth) bool { return n.Address != p.Node })
	}
	return up[i], nil
}

// move has around make the move of the largest partition, and adds what the destination received to totals.
func (s *subject) move(ctx context.Context, totals *backend.MoveTotals, around func(rows int64, move func() error) error) error {
	p, err := testbed.Largest(ctx, s.DB(), s.table.Name, 0, s.table.Rows)
	if err != nil {
		return err
	}
	to, err := destination(ctx, s.DB(), p)
	if err != nil {
		return err
	}
	if err := around(testbed.RowsOf(p, 0, s.table.Rows), func() error { return s.DB().Move(ctx, p.ID, to.Address) }); err != nil {
		return fmt.Errorf("moving partition %d to %s: %w", p.ID, to.Address, err)
	}
	up, err := nodesUp(ctx, s.DB())
	i := slices.IndexFunc(up, func(n backend.NodeHealth) bool { return n.ID == to.ID })
	if i < 0 {
		return cmp.Or(err, fmt.Errorf("%s was lost after the move", to.Address))
	}
	totals.Bytes += up[i].Usage.Received.Bytes - to.Usage.Received.Bytes
	totals.Buffered += up[i].Usage.Received.Buffered - to.Usage.Received.Buffered
	totals.Repeats += up[i].Usage.Received.Repeats - to.Usage.Received.Repeats
	return nil
}

func (s *subject) measureMoves(ctx context.Context) error {
	var figures report.Figures
	if err := s.measureIdle(ctx, &figures); err != nil {
		return err
	}
	t := s.newTrial("Move of " + render.Count(s.table.Rows, "row"))
	rate, err := s.OfferedRate(ctx, &t.Recorder, s.transaction, s.Duration/2, 0.5, &figures)
	if err != nil {
		return err
	}
	s.Stage("moving under load")
	if err := s.measureLoaded(ctx, t, rate, s.Duration, figures); err != nil {
		return err
	}
	s.Stage("moving with writes stopped")
	baseline := s.newTrial(t.name + ", with writes stopped for the copy")
	baseline.stopsWrites = true
	return s.measureLoaded(ctx, baseline, rate, s.Duration/2, nil)
}

func (s *subject) measureLoaded(ctx context.Context, t *trial, rate float64, d time.Duration, figures report.Figures) error {
	var totals backend.MoveTotals
	err := s.run(ctx, t, rate, d, func() error {
		err := s.move(ctx, &totals, func(rows int64, move func() error) error {
			return t.measure("move", rows, func() error {
				if t.stopsWrites {
					s.writes.Lock()
					defer s.writes.Unlock()
				}
				return move()
			})
		})
		if err != nil {
			return err
		}
		return wait.Sleep(ctx, catchUp(t.took[len(t.took)-1]))
	})
	if err != nil {
		return err
	}
	run, moves := t.summarize("move", rate, figures), float64(len(t.took))
	run.Figures.Add("bytes_copied", "copied by a move", float64(totals.Bytes)/moves, report.Bytes)
	run.Figures.Add("changes_buffered", "changes buffered by a move", float64(totals.Buffered)/moves, report.Count)
	run.Figures.Add("duplicates_dropped", "duplicates dropped by a move", float64(totals.Repeats)/moves, report.Count)
	s.Report.Runs = append(s.Report.Runs, run)
	return nil
}

// measureIdle times moves without load, alternating with file copies of the same number of bytes.
func (s *subject) measureIdle(ctx context.Context, figures *report.Figures) error {
	s.Stage("moving without load, and copying a file")
	var moves, copies []time.Duration
	for range idleRounds {
		var totals backend.MoveTotals
		err := s.move(ctx, &totals, func(_ int64, move func() error) error {
			start := time.Now()
			defer func() { moves = append(moves, time.Since(start)) }()
			return move()
		})
		if err != nil {
			return err
		}
		if totals.Bytes == 0 {
			s.Note("Every node has a copy of the %s, so a move only changes their owner.", render.Count(s.table.Rows, "row"))
			return nil
		}
		took, err := timeFileCopy(ctx, totals.Bytes)
		if err != nil {
			return fmt.Errorf("copying a file over loopback: %w", err)
		}
		copies = append(copies, took)
	}
	figures.Add("idle_move_seconds", "a move without load", median(moves).Seconds(), report.Seconds)
	figures.Add("file_copy_seconds", "a durable file copy of its bytes", median(copies).Seconds(), report.Seconds)
	figures.AddRatio("idle_speed_ratio", "speed of the idle move, over the file copy's", median(copies).Seconds(), median(moves).Seconds(), report.Times)
	return nil
}
