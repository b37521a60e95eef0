// Command differential asks KiVi and DuckDB the same generated queries on generated tables, and fails if any answer differs.
//
//	go -C bench run ./differential [-queries 100000] [-seed 1]
//
// Each seed stands for one table, its history and its queries, so a disagreement is repeated by the seed that it prints.
//
// Nothing is excused after the fact. Instead the generator keeps to what SQL defines:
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
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
)

const queriesPerSeed = 400

// counts classifies the queries, to show that they exercised something.
type counts struct {
	tables, queries, disagreements      int
	withRows, empty, failed, refused    int
	byRange, byIndex, reversed          int
	remote, partitioned, ownWrites, old int
}

func (t counts) String() string {
	return fmt.Sprintf(`%d queries on %d tables, %d disagreements
answers:  %d with rows, %d empty, %d failed on a row in both, %d refused by both
plans:    %d by key ranges, %d by an index, %d in reverse
settings: %d on two nodes, %d on several partitions, %d over their own writes, %d at an old snapshot`,
		t.queries, t.tables, t.disagreements, t.withRows, t.empty, t.failed, t.refused,
		t.byRange, t.byIndex, t.reversed, t.remote, t.partitioned, t.ownWrites, t.old)
}

func main() {
	queries := flag.Int("queries", 100_000, "how many to ask")
	seed := flag.Uint64("seed", 1, "the seed of the first table")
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
	if err != nil || counts.disagreements > 0 {
		os.Exit(1)
	}
}

// run writes each disagreement to report.
func run(ctx context.Context, seed uint64, queries, perSeed int, report io.Writer) (counts counts, err error) {
	for ; counts.queries < queries; seed++ {
		t := trial{ctx: ctx, seed: seed, counts: &counts, report: report}
		if err := t.run(min(perSeed, queries-counts.queries)); err != nil {
			return counts, fmt.Errorf("seed %d: %w", seed, err)
		}
	}
	return counts, nil
}
