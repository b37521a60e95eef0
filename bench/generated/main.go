// Command generated compares KiVi with DuckDB on tables and queries that it makes up, and fails if any answer differs.
//
//	go -C bench run ./generated [-seed N] [-seeds 3] [-dir DIR] [flags] [QUERY...]
//	go -C bench run ./generated -suite clicks [-dir DIR] [flags] [QUERY...]
//
// The first form draws tables and queries from each seed, and prints the queries in which KiVi is slowest. The seeds are fresh unless one
// is given. The second form has a wide, skewed click log. A QUERY is a number, and the default is all of them.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/kivi-engine/kivi/bench/harness"
)

func main() {
	suite := flag.String("suite", "random", "random for 2,000,000 rows from each seed, or clicks for a log of 5,000,000 rows; -scale multiplies both")
	first := flag.Uint64("seed", 0, "the first seed (default: a fresh one)")
	seeds := flag.Uint64("seeds", 0, "the number of seeds (default: 1 with -seed, and else 3)")
	harness.Main("generated", func(ctx context.Context, o harness.Options) error {
		switch {
		case *suite == "clicks":
			_, err := harness.Run(ctx, o, clicks(cmp.Or(o.Scale, 1)), os.Stdout)
			return err
		case *suite != "random":
			return fmt.Errorf("the suite %q is neither random nor clicks", *suite)
		case o.Alone() && (*first == 0 || *seeds > 1 || o.Dir == ""):
			return errors.New("-memory and -cpuprofile need one -seed and a -dir")
		case *first != 0:
			return runSeeds(ctx, o, *first, cmp.Or(*seeds, 1), os.Stdout)
		}
		return runSeeds(ctx, o, 1+rand.Uint64N(1e6), cmp.Or(*seeds, 3), os.Stdout)
	})
}

// worstShown is how many of the slowest queries are printed.
const worstShown = 10

func runSeeds(ctx context.Context, o harness.Options, first, count uint64, out io.Writer) (failures error) {
	type seededResult struct {
		harness.Result
		seed uint64
	}
	var results []seededResult
	var all harness.Report
	for seed := first; seed < first+count && ctx.Err() == nil; seed++ {
		fmt.Fprintf(out, "seed %d\n", seed)
		own := o
		if o.Dir != "" {
			own.Dir = filepath.Join(o.Dir, fmt.Sprint("seed-", seed))
		}
		report, err := harness.Run(ctx, own, random(seed, cmp.Or(o.Scale, 1)), out)
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("seed %d: %w", seed, err))
		}
		for _, r := range report.Results {
			results = append(results, seededResult{r, seed})
		}
		all.Results = append(all.Results, report.Results...)
		all.KiViBytes, all.DuckDBBytes = all.KiViBytes+report.KiViBytes, all.DuckDBBytes+report.DuckDBBytes
	}
	slices.SortFunc(results, func(a, b seededResult) int { return cmp.Compare(a.Speed(), b.Speed()) })
	for _, r := range results[:min(len(results), worstShown)] {
		fmt.Fprintf(out, "\n%.2f with -seed %d, query %d, in %.1f ms:\n    %s\n", r.Speed(), r.seed, r.Number, r.KiVi.Seconds()*1000, r.Text)
	}
	if count > 1 {
		fmt.Fprintf(out, "\nseeds %d to %d\n%v", first, first+count-1, all)
	}
	return failures
}
