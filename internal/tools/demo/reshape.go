package demo

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

const mostWriters = 8

// reshape splits the table and moves a partition while writers run, and charts their throughput and latency.
func (d *demo) reshape(ctx context.Context) error {
	writers := make([]writer, min(mostWriters, (d.report.Rows+1)/2))
	d.say("")
	d.say("Started %s, each swapping the values of two random rows in a transaction.", render.Count(int64(len(writers)), "writer"))

	var stop atomic.Bool
	var t timeline
	start := time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for i := range writers {
		writers[i] = writer{db: d.db, schema: d.schema, rows: d.report.Rows}
		group.Go(func() error { return writers[i].run(ctx, start, &stop) })
	}
	group.Go(func() error {
		defer stop.Store(true)
		for _, step := range []struct {
			name string
			run  func(context.Context) error
		}{{"before", d.pause}, {splitPhase, d.split}, {"between", d.pause}, {movePhase, d.move}, {"after", d.pause}} {
			from := time.Since(start)
			if err := step.run(ctx); err != nil {
				return err
			}
			t.phases = append(t.phases, phase{step.name, from, time.Since(start)})
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}

	for _, w := range writers {
		t.commits = append(t.commits, w.commits...)
		d.expected.placement += w.shift
	}
	d.report.Commits = int64(len(t.commits))
	d.report.Phases, d.report.Timeline = t.spans(render.ChartColumns)
	d.say("")
	fmt.Fprintln(d.out, draw(d.report.Timeline, d.report.Phases))
	return printPhases(d.out, d.report.Phases)
}

func (d *demo) pause(ctx context.Context) error { return wait.Sleep(ctx, d.Pause) }

func (d *demo) split(ctx context.Context) error {
	if d.report.Rows < 2 {
		d.say("A table of one row can't be split.")
		return nil
	}
	p, err := testbed.Largest(ctx, d.db, d.schema.Name, 1, d.report.Rows+1)
	if err != nil {
		return err
	}
	start := time.Now()
	if err := d.db.Split(ctx, p.ID); err != nil {
		return fmt.Errorf("splitting partition %d: %w", p.ID, err)
	}
	d.say("Split partition %d in %s.", p.ID, render.Duration(time.Since(start)))
	return nil
}

func (d *demo) move(ctx context.Context) error {
	p, err := testbed.Largest(ctx, d.db, d.schema.Name, 1, d.report.Rows+1)
	if err != nil {
		return err
	}
	destination := d.nodes[0]
	if p.Node == destination {
		destination = d.nodes[1]
	}
	start := time.Now()
	if err := d.db.Move(ctx, p.ID, destination); err != nil {
		return fmt.Errorf("moving partition %d: %w", p.ID, err)
	}
	took := time.Since(start)
	partitions, err := d.db.Partitions(ctx, d.schema.Name)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(partitions, func(q kivi.Partition) bool { return q.ID == p.ID && q.Node == destination }) {
		return fmt.Errorf("partition %d is not on %s after its move; this is a fault in KiVi, please report it", p.ID, destination)
	}
	d.say("Moved partition %d from %s to %s in %s.", p.ID, p.Node, destination, render.Duration(took))
	return nil
}
