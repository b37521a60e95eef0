package harness

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/bench/mysqlserver"
	"github.com/kivi-engine/kivi/engine"
)

// compareFront times each query by turns through the Go API, and through kivi-sql on a copy of the store.
func (t *trial) compareFront(ctx context.Context) (err error) {
	const defaultBudget = 512 << 20
	dir, err := os.MkdirTemp("", "kivi-sql-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	program, err := mysqlserver.Build(ctx, filepath.Join(dir, "kivi-sql"))
	if err = cmp.Or(err, os.CopyFS(filepath.Join(dir, "store"), os.DirFS(t.kiviPath()))); err != nil {
		return err
	}
	budget := cmp.Or(t.kiviBudget(), defaultBudget)
	server, err := program.Start(ctx, filepath.Join(dir, "store"), budget, t.profile)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Close(), t.close()) }()
	if t.kivi, err = engine.Open(t.kiviPath(), engine.Options{ReadOnly: true, MemoryBytes: budget}); err != nil {
		return err
	}
	t.printf("%-5s %10s %11s %7s\n", "query", "Go API ms", "kivi-sql ms", "ratio")
	var logs, count float64
	for i, q := range t.data.Queries {
		if t.queries != nil && !slices.Contains(t.queries, i+1) {
			continue
		}
		own, front, err := t.timeBoth(ctx, q, server.DB)
		if err != nil {
			return fmt.Errorf("query %d: %w", i+1, err)
		}
		ratio := front.Seconds() / own.Seconds()
		logs, count = logs+math.Log(ratio), count+1
		t.printf("%-5d %10.1f %11.1f %7.2f\n", i+1, own.Seconds()*1000, front.Seconds()*1000, ratio)
	}
	t.printf("kivi-sql's time as a ratio to the Go API's: geometric mean %.2f\n", math.Exp(logs/count))
	return nil
}

// timeBoth returns the best times, once the Go API's answer is DuckDB's and that of kivi-sql is the same.
func (t *trial) timeBoth(ctx context.Context, q query, front *sql.DB) (own, served time.Duration, _ error) {
	own, served = math.MaxInt64, math.MaxInt64
	for range t.Runs {
		want, err := t.timed(ctx, &own, func(ctx context.Context) ([]row, error) { return askKiVi(ctx, t.kivi, q.Text) })
		if err = cmp.Or(err, q.Want.check(want)); err != nil {
			return 0, 0, err
		}
		got, err := t.timed(ctx, &served, func(ctx context.Context) ([]row, error) { return askSQL(ctx, front, q.Text) })
		if err != nil {
			return 0, 0, err
		}
		if !slices.EqualFunc(got, want, func(a, b row) bool { return slices.EqualFunc(a, b, cell.rounds) }) {
			return 0, 0, fmt.Errorf("kivi-sql gives %.300s, and the Go API %.300s", fmt.Sprint(got), fmt.Sprint(want))
		}
	}
	return own, served, nil
}

// rounds reports whether a cell of kivi-sql is another's. MySQL's quotients and means are decimals of at least four places, and its dates are texts.
func (c cell) rounds(other cell) bool {
	x, errX := strconv.ParseFloat(c.Text, 64)
	y, errY := strconv.ParseFloat(other.Text, 64)
	return c.Null == other.Null && c.Text == strings.TrimSuffix(other.Text, " 00:00:00 +0000 UTC") || other.Float && errX == nil && errY == nil && math.Abs(x-y) <= 0.00005+1e-10*math.Abs(y)
}
