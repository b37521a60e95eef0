// Package demo is KiVi's main job in one run: it starts two nodes, loads a
// file, queries it, and then splits the table and moves a partition under live
// transactions. It reaches the database only through the public API.
//
// The writers swap values between rows, so every column keeps its values while
// their places change. A checksum taken from the source before it is loaded
// must therefore still hold at the end, and it would not if a row were lost,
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
	// File is any that can be imported. Without it, the demo generates orders.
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

// Run tells its story to out as it goes, and leaves nothing behind.
// If the data at the end differs from what was loaded, it returns [report.ErrMismatch] with the whole report.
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
	first, err := server.Start(ctx, nodeOptions(filepath.Join(dir, "first"), ""))
	if err != nil {
		return Report{}, fmt.Errorf("starting the first node: %w", err)
	}
	defer func() { err = errors.Join(err, first.Close()) }()
	second, err := server.Start(ctx, nodeOptions(filepath.Join(dir, "second"), first.Addr()))
	if err != nil {
		return Report{}, fmt.Errorf("starting the second node: %w", err)
	}
	defer func() { err = errors.Join(err, second.Close()) }()
	d.db, d.nodes = first.DB(), []string{first.Addr(), second.Addr()}
	// The chart should show only the demo's own split and move.
	if err := d.db.PauseBalancer(ctx, true); err != nil {
		return Report{}, err
	}
	d.say("Started two nodes, on %s and %s.", first.Addr(), second.Addr())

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

func nodeOptions(dir, join string) server.Options {
	return server.Options{Dir: dir, Listen: "127.0.0.1:0", Join: join, MemoryBytes: NodeMemoryBytes}
}

// say prints one line, in which names and values from the file are harmless.
func (d *demo) say(format string, args ...any) {
	fmt.Fprintln(d.out, render.Escape(fmt.Sprintf(format, args...)))
}

func (d *demo) open(ctx context.Context) (*importer.Source, error) {
	if d.File == "" {
		return orders(d.Orders), nil
	}
	source, err := importer.Open(ctx, d.File, importer.Options{Progress: d.Progress})
	if errors.Is(err, importer.ErrAmbiguous) {
		// The demo has no flag to settle it, and text keeps every value.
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
