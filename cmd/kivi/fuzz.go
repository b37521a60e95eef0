package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz"
	"github.com/kivi-engine/kivi/internal/tools/cli"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

const defaultFuzzTime = 30 * time.Second

type fuzzCommand struct {
	Seed       *uint64       `placeholder:"N" help:"The seed to run, or with --duration the first of the seeds. Default: a random seed."`
	Duration   time.Duration `placeholder:"30s" help:"Go through one seed after another for this long. Default: 30s, unless --seed or --ops asks for one run."`
	Ops        int           `placeholder:"N" help:"The operations of one run. Default: 4,000."`
	Replay     string        `placeholder:"FILE" help:"Play a script, such as the one that was saved for a finding."`
	Concurrent bool          `help:"Only record histories from many goroutines, and check them against their isolation levels."`
	Counters   bool          `help:"Also print how often each kind of operation and of event came up."`
	// DB does not come from KIVI_DB, so that nobody's database is fuzzed by accident.
	DB *cli.Location `placeholder:"DB" help:"Run --concurrent on this database, in tables of its own: a directory, or kivi://host:port[,host:port]."`
	cli.Access
	jsonFlag
}

func (fuzzCommand) Help() string {
	return "It checks every read and every conflict against a model, and exits 1 with a short script if one differs.\n\n" +
		examples("kivi fuzz", "kivi fuzz --seed 7 --ops 10000", "kivi fuzz --replay finding.txt", "kivi fuzz --db kivi://127.0.0.1:7420 --duration 10s")
}

func (f fuzzCommand) Validate() error {
	switch {
	case f.Ops < 0 || f.Duration < 0:
		return errors.New("--ops and --duration can't be negative")
	case f.Replay != "" && (f.Seed != nil || f.Duration != 0 || f.Ops != 0 || f.Concurrent || f.DB != nil):
		return errors.New("--replay goes only with --json and --counters, since the script says all the rest")
	default:
		return nil
	}
}

func (f fuzzCommand) Run(ctx context.Context, c *console) error {
	options, err := f.options(c)
	if err != nil {
		return err
	}
	if f.DB == nil {
		return f.fuzz(ctx, c, options)
	}
	return dbFlag{*f.DB, f.Access}.withDB(ctx, func(db *kivi.DB) error {
		options.DB = db
		if addresses, remote := strings.CutPrefix(string(*f.DB), scheme); remote {
			options.Nodes = strings.Split(strings.TrimSuffix(addresses, "/"), ",")
		}
		return f.fuzz(ctx, c, options)
	})
}

func (f fuzzCommand) options(c *console) (fuzz.Options, error) {
	if f.Replay != "" {
		text, err := os.ReadFile(f.Replay)
		if err == nil && len(text) == 0 {
			err = fmt.Errorf("%s is empty; give a script", f.Replay)
		}
		return fuzz.Options{Replay: string(text)}, err
	}
	options := fuzz.Options{Duration: f.Duration, Ops: f.Ops, Concurrent: f.Concurrent}
	if f.Seed != nil {
		options.Seed = *f.Seed
		return options, nil
	}
	if f.Ops == 0 {
		options.Duration = cmp.Or(f.Duration, defaultFuzzTime)
	}
	// The seed is printed first, so that it is known even if the process dies.
	options.Seed = uint64(rand.Uint32())
	c.notify([]string{fmt.Sprint("starting at seed ", options.Seed)})
	return options, nil
}

func (f fuzzCommand) fuzz(ctx context.Context, c *console, options fuzz.Options) error {
	stop := showTime(c, options.Duration)
	report, err := fuzz.Run(ctx, options)
	if stop(); report.Runs == 0 || err != nil && report.Finding == nil && ctx.Err() == nil {
		return err
	}
	if report.Finding != nil {
		err = f.explain(report.Finding)
	}
	if f.JSON {
		return errors.Join(err, c.printJSON(report))
	}
	return errors.Join(err, f.print(c, report))
}

// showTime draws a bar until stop is called. Nothing else may use the console meanwhile.
func showTime(c *console, total time.Duration) (stop func()) {
	done := make(chan struct{})
	go func() {
		for start := time.Now(); ; {
			select {
			case <-time.After(200 * time.Millisecond):
				c.progress("fuzzing", int64(time.Since(start)), int64(total))
			case done <- struct{}{}:
				return
			}
		}
	}()
	return func() {
		<-done
		c.endProgress()
	}
}

// explain saves a finding's script, and says how to see the finding again.
func (f fuzzCommand) explain(finding *fuzz.Finding) error {
	switch {
	case f.Replay != "":
		return fmt.Errorf("%s: %s", f.Replay, finding.Problem)
	case finding.Script == "":
		return fmt.Errorf("%s; try it again with --concurrent --seed %d", finding.Problem, finding.Seed)
	}
	file, err := os.CreateTemp("", fmt.Sprintf("kivi-fuzz-%d-*.txt", finding.Seed))
	if err == nil {
		_, err = file.WriteString(finding.Script)
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		return fmt.Errorf("%s; the script could not be saved: %w", finding.Problem, err)
	}
	return fmt.Errorf("%s; see it again with kivi fuzz --replay %s", finding.Problem, file.Name())
}

func (f fuzzCommand) print(c *console, report fuzz.Report) error {
	var text strings.Builder
	verdict := "PASS, nothing found"
	if f.Counters {
		for _, what := range slices.Sorted(maps.Keys(report.Exercised)) {
			fmt.Fprintf(&text, "%12s  %s\n", humanize.Comma(int64(report.Exercised[what])), what)
		}
	}
	if report.Finding != nil {
		if verdict = "FAIL, one finding"; f.Replay == "" {
			text.WriteString(report.Finding.Script)
		}
	}
	if text.Len() > 0 {
		text.WriteString("\n")
	}
	origin := fmt.Sprint("from seed ", report.Seed)
	if f.Replay != "" {
		origin = "of " + render.Escape(f.Replay)
	}
	_, err := fmt.Fprintf(c.stdout, "%s%s: %s in %s %s, in %s.\n", &text, verdict,
		render.Count(int64(report.Ops), "operation"), render.Count(int64(report.Runs), "run"), origin, render.Duration(report.Elapsed))
	return err
}
