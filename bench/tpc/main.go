// Command tpc runs the queries of TPC-H or TPC-DS in KiVi and in DuckDB, fails if any answer differs, and compares the speeds and sizes.
//
//	go -C bench run ./tpc [-suite h|ds] [-scale 1] [-dir DIR] [flags] [QUERY...]
//
// DuckDB generates the data and has the text of the queries, which both engines get unchanged. A directory keeps the data of both, and
// DuckDB's answers, for later runs. A QUERY is a number, and the default is all of them.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"

	"github.com/kivi-engine/kivi/bench/harness"
)

func main() {
	name := flag.String("suite", "h", "h for TPC-H, whose default scale is 1, or ds for TPC-DS, whose default scale is 0.1")
	harness.Main("tpc", func(ctx context.Context, o harness.Options) error {
		s, ok := suites[*name]
		if !ok {
			return fmt.Errorf("the suite %q is neither h nor ds", *name)
		}
		_, err := harness.Run(ctx, o, s.source(o.Scale), os.Stdout)
		return err
	})
}
