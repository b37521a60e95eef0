// Command differential asks KiVi and DuckDB the same generated statements on generated tables, and fails if any answer differs.
//
//	go -C bench run ./differential [-queries 100000] [-seed 1]
//
// Each seed stands for one database, its history and its statements, so a disagreement is repeated by the seed that it prints. An odd
// seed has one table with extreme values. An even one has several small tables, and the joins, subqueries, windows and writes of package
// sqlgen. Each statement runs with all rules of KiVi's optimizer, and again without one of them or without all. Some run again with
// other arguments, at once and after the tables have changed.
//
// The generator for one table keeps to what SQL defines:
//
//   - An expression that can fail stands only where it is clear which rows reach it: not under
//     AND, OR, IN or BETWEEN, beside a constant NULL or after a CASE, or in a query with LIMIT.
//     DuckDB runs without its optimizer, which would remove some such expressions.
//   - DuckDB's copy of a query has a cast wherever its integers or decimals would otherwise
//     be of another width than KiVi's, and asks for key order where KiVi promises it.
//
// compare.go says what counts as the same answer.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const queriesPerSeed = 400

// counts classifies the statements, to show that they exercised something.
type counts struct {
	tables, queries, disagreements      int
	withRows, empty, failed, refused    int
	relational, writes, unsettled       int
	reruns, sameText, restated          int
	byRange, byIndex, reversed          int
	remote, partitioned, ownWrites, old int
}

func (t counts) String() string {
	return fmt.Sprintf(`%d statements on %d tables, %d disagreements
kinds:    %d queries of one table, %d of several, %d writes
reruns:   %d more runs with other arguments, %d of them with the same text
answers:  %d with rows, %d empty, %d failed on a row in both, %d refused by both, %d that DuckDB does not settle, %d restated for it
plans:    %d by key ranges, %d by an index, %d in reverse
settings: %d on two nodes, %d on several partitions, %d over their own writes, %d at an old snapshot`,
		t.queries, t.tables, t.disagreements, t.queries-t.relational-t.writes, t.relational, t.writes,
		t.reruns, t.sameText, t.withRows, t.empty, t.failed, t.refused, t.unsettled, t.restated,
		t.byRange, t.byIndex, t.reversed, t.remote, t.partitioned, t.ownWrites, t.old)
}

// passed reports whether nothing differed, and DuckDB settled all but a few runs.
func (t counts) passed() bool { return t.disagreements == 0 && t.unsettled <= (t.queries+t.reruns)/100 }

func (t *counts) fields() []*int {
	return []*int{
		&t.tables, &t.queries, &t.disagreements, &t.withRows, &t.empty, &t.failed, &t.refused, &t.relational, &t.writes, &t.unsettled,
		&t.reruns, &t.sameText, &t.restated, &t.byRange, &t.byIndex, &t.reversed, &t.remote, &t.partitioned, &t.ownWrites, &t.old,
	}
}

func (t *counts) add(other *counts) {
	for i, count := range t.fields() {
		*count += *other.fields()[i]
	}
}

func main() {
	serveIfChild()
	queries := flag.Int("queries", 100_000, "how many statements to run")
	seed := flag.Uint64("seed", 1, "the seed of the first database")
	if flag.Parse(); flag.NArg() > 0 || *queries < 1 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	counts, err := run(ctx, *seed, *queries, queriesPerSeed, os.Stdout)
	stop()
	if fmt.Println(counts); err != nil {
		fmt.Fprintln(os.Stderr, "differential:", err)
	}
	if err != nil || !counts.passed() {
		os.Exit(1)
	}
}

// run writes its progress to report, and each disagreement as it is found. It runs a trial on each core.
func run(ctx context.Context, seed uint64, queries, perSeed int, report io.Writer) (total counts, err error) {
	var done sync.Mutex
	p := &progress{out: report, began: time.Now()}
	trials, ctx := errgroup.WithContext(ctx)
	trials.SetLimit(runtime.GOMAXPROCS(0))
	for ; queries > 0 && ctx.Err() == nil; seed, queries = seed+1, queries-perSeed {
		t, size := trial{ctx: ctx, seed: seed, counts: new(counts), progress: p}, min(perSeed, queries)
		trials.Go(func() error {
			err := t.run(size)
			done.Lock()
			defer done.Unlock()
			total.add(t.counts)
			if err != nil {
				return fmt.Errorf("seed %d: %w", t.seed, err)
			}
			return nil
		})
	}
	err = trials.Wait()
	return total, errors.Join(err, p.err)
}
