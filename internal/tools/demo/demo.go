// Package demo is kivi demo: it starts two nodes, loads a file, queries it, and then splits the table and moves a partition under live
// transactions. It uses only the public API. Start at Run.
//
// The writers swap values between rows, so every column keeps its set of values. A checksum of the source must therefore still hold at
// the end, and it would not if a row were lost or doubled, or if only half of a transaction were applied.
// doubled, or left by half of a transaction.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/server"
)

// NodeMemoryBytes is the budget of each of the two nodes.
const NodeMemoryBytes = 192 << 20

// Options says what the demo runs on.
type Options struct {
	// File is any file that can be imported. Without it, the demo generates orders.
	File string
	// Orders is how many it generates, by default 1,000,000.
	Orders int64
	// Pause is how long the writers run before, between and after the split and the move, by default 2 s.
	Pause    time.Duration
	Progress importer.Progress
}

// Report holds the figures that the demo prints.
type Report struct {
	Table        string         `json:"table"`
	Rows         int64          `json:"rows"`
	Notices      []string       `json:"notices,omitempty"`
	LoadSeconds  float64        `json:"load_seconds"`
	Query        string         `json:"query"`
	QuerySeconds float64        `json:"query_seconds"`
	Kernels      string         `json:"kernels"`
	Commits      int64          `json:"commits"`
	Phases       []Span         `json:"phases"`
	Timeline     []Span         `json:"timeline"`
	Checks       []report.Check `json:"checks"`
}

type demo struct {
	Options
	out    io.Writer
	report Report
	db     *kivi.DB
	nodes  []string
	schema kivi.Schema
	// expected is what the table must hold: the source, and then each commit.
	expected *digest
}

// Run runs the demo, describes each step on out, and leaves no files behind. If the data at the end differs from what was loaded, it
// returns [report.ErrMismatch] with the whole report.
func Run(ctx context.Context, out io.Writer, options Options) (_ Report, err error) {
	d := &demo{Options: options, out: out}
	d.Orders, d.Pause = cmp.Or(d.Orders, 1_000_000), cmp.Or(d.Pause, 2*time.Second)
	source, err := d.open(ctx)
	if err != nil {
		return Report{}, err
	}
	defer source.Close()

	dir, err := os.MkdirTemp("", "kivi-demo-")
	if err != nil {
		return Report{}, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	join := ""
	for _, name := range []string{"first", "second"} {
		node, startErr := server.Start(ctx, server.Options{Dir: filepath.Join(dir, name), Listen: "127.0.0.1:0", Join: join, MemoryBytes: NodeMemoryBytes})
		if startErr != nil {
			return Report{}, fmt.Errorf("starting the %s node: %w", name, startErr)
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		d.db, d.nodes, join = cmp.Or(d.db, node.DB()), append(d.nodes, node.Addr()), node.Addr()
	}
	// The chart should show only the demo's own split and move.
	if err := d.db.PauseBalancer(ctx, true); err != nil {
		return Report{}, err
	}
	d.say("Started two nodes, on %s and %s.", d.nodes[0], d.nodes[1])

	if err := d.load(ctx, source); err != nil {
		return Report{}, err
	}
	for _, step := range []func(context.Context) error{d.query, d.reshape, d.verify} {
		if err := step(ctx); err != nil {
			return d.report, err
		}
	}
	return d.report, nil
}

// say prints one line, and escapes the control characters that names and values from the file may hold.
func (d *demo) say(format string, args ...any) {
	fmt.Fprintln(d.out, render.Escape(fmt.Sprintf(format, args...)))
}

func (d *demo) open(ctx context.Context) (*importer.Source, error) {
	if d.File == "" {
		return orders(d.Orders), nil
	}
	source, err := importer.Open(ctx, d.File, importer.Options{Progress: d.Progress})
	if errors.Is(err, importer.ErrAmbiguous) {
		// The demo has no flag to resolve the ambiguity, and text keeps every value.
		if source, err = importer.Open(ctx, d.File, importer.Options{Progress: d.Progress, Text: true}); err == nil {
			source.Notices = append(source.Notices, "every column is text, because a date or a number can be read in two ways")
		}
	}
	if err == nil && source.Rows == 0 {
		source.Close()
		err = fmt.Errorf("%s has no rows to run on; name another file, or none", d.File)
	}
	return source, err
}

func (d *demo) load(ctx context.Context, source *importer.Source) error {
	start := time.Now()
	d.expected = newDigest(len(source.Columns) + 1)
	keyed := numbered(source, d.expected)
	result, err := importer.Load(ctx, d.db, keyed, importer.Options{Key: []string{keyed.Columns[0].Name}, Progress: d.Progress})
	if err != nil {
		return err
	}
	took := time.Since(start)
	d.schema = result.Schema
	d.report = Report{Table: d.schema.Name, Rows: result.Rows, Notices: source.Notices, LoadSeconds: took.Seconds()}
	d.say("Loaded %s into %s in %s, with the row number %q as the key.",
		render.Count(result.Rows, "row"), d.schema.Name, render.Duration(took), d.schema.Key[0])
	return nil
}
