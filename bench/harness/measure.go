package harness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime/debug"
	"time"
)

// trial runs queries in both engines.
type trial struct {
	Options
	engines
	data     dataset
	out      io.Writer
	outcomes []outcome
}

// outcome is a result that may still turn out to be wrong.
type outcome struct {
	Result
	err error
	// doubtful has the answers that are right only if they differ from DuckDB's in rows that tie.
	doubtful [][]row
}

func (t *trial) printf(format string, args ...any) { fmt.Fprintf(t.out, format, args...) }

func (t *trial) runAll(ctx context.Context) (err error) {
	numbers := t.queries
	if numbers == nil {
		for i := range t.data.Queries {
			numbers = append(numbers, i+1)
		}
	}
	defer func() {
		if err = errors.Join(err, t.close()); t.Nodes > 1 {
			t.printf("%d partitions were moved meanwhile\n", t.cluster.moves)
		}
	}()
	if err := t.open(ctx, t.Options); err != nil {
		return err
	}
	t.printf("%-5s %10s %10s %7s\n", "query", "KiVi ms", "DuckDB ms", "speed")
	for _, number := range numbers {
		if number < 1 || number > len(t.data.Queries) {
			return fmt.Errorf("the queries are numbered from 1 to %d", len(t.data.Queries))
		}
		q := t.data.Queries[number-1]
		o := outcome{Result: Result{Number: number, Text: q.Text, KiVi: math.MaxInt64, DuckDB: math.MaxInt64}}
		for i := 0; i < t.Runs && o.err == nil; i++ {
			if err := t.reopen(ctx); err != nil {
				return err
			}
			o.err = t.run(ctx, q, &o)
		}
		t.outcomes = append(t.outcomes, o)
		if t.print(ctx, o); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// reopen makes the next run a first one, if that is asked for. KiVi's memory goes back to the system, as DuckDB's does.
func (t *trial) reopen(ctx context.Context) error {
	if !t.First {
		return nil
	}
	if err := t.close(); err != nil {
		return err
	}
	debug.FreeOSMemory()
	return t.open(ctx, t.Options)
}

// run times a query once in each engine, and checks KiVi's answer.
func (t *trial) run(ctx context.Context, q query, o *outcome) error {
	got, err := t.timed(ctx, &o.KiVi, func(ctx context.Context) ([]row, error) { return askKiVi(ctx, t.kivi, q.Text) })
	if err != nil {
		return err
	}
	if err := q.Want.check(got); err != nil {
		if t.data.Suite.Ordered || !q.Want.TiesUnknown {
			return err
		}
		o.doubtful = append(o.doubtful, got)
	}
	if t.duck != nil {
		_, err = t.timed(ctx, &o.DuckDB, func(ctx context.Context) ([]row, error) { return askSQL(ctx, t.duck, q.Text) })
	}
	return err
}

// timed calls ask within the time limit, and lowers best to the time that it took.
func (t *trial) timed(ctx context.Context, best *time.Duration, ask func(context.Context) ([]row, error)) ([]row, error) {
	ctx, cancel := context.WithTimeout(ctx, t.Timeout)
	defer cancel()
	start := time.Now()
	answer, err := ask(ctx)
	*best = min(*best, time.Since(start))
	return answer, err
}

func (t *trial) print(ctx context.Context, o outcome) {
	switch {
	case o.err != nil:
		t.printf("%-5d FAILED: %v\n", o.Number, o.err)
	case t.Alone():
		t.printf("%-5d %10.1f\n", o.Number, o.KiVi.Seconds()*1000)
	default:
		t.printf("%-5d %10.1f %10.1f %7.2f\n", o.Number, o.KiVi.Seconds()*1000, o.DuckDB.Seconds()*1000, o.Speed())
	}
	if t.text {
		t.printf("    %s\n", o.Text)
	}
	if !t.explain && !t.analyze {
		return
	}
	prefix := "EXPLAIN "
	if t.analyze {
		prefix += "ANALYZE "
	}
	lines, err := t.timed(ctx, new(time.Duration), func(ctx context.Context) ([]row, error) { return askKiVi(ctx, t.kivi, prefix+o.Text) })
	for _, line := range lines {
		t.printf("    %s\n", line[0].Text)
	}
	if err != nil {
		t.printf("    EXPLAIN: %v\n", err)
	}
}
