package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/kv"
	"github.com/kivi-engine/kivi/engine"
)

// batchRows is the rows in each durable batch of a load.
const batchRows = 1000

// workspace is the temporary folder of a workload, and the engines that are open in it.
type workspace struct {
	options
	ctx    context.Context
	dir    string
	open   []io.Closer
	report *report
}

func (s *workspace) rows(full int) int { return int(float64(full) * s.scale) }

// shortened returns less time at a smaller scale.
func (s *workspace) shortened(full time.Duration) time.Duration {
	return time.Duration(float64(full) * min(s.scale, 1))
}

func (s *workspace) path(name string) string { return filepath.Join(s.dir, name) }

// profile returns the file for a CPU profile, or nothing if none is wanted.
func (s *workspace) profile(name string) string {
	if s.profiles == "" {
		return ""
	}
	return filepath.Join(s.profiles, name+".pprof")
}

func (s *workspace) close() (err error) {
	for _, engine := range slices.Backward(s.open) {
		err = errors.Join(err, engine.Close())
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}

// openKiVi opens an embedded store in the workspace, which closes it.
func (s *workspace) openKiVi(name string) (*kivi.DB, error) {
	db, err := engine.Open(s.path(name), engine.Options{MemoryBytes: memoryBytes})
	if err == nil {
		s.open = append(s.open, db)
	}
	return db, err
}

// kivi opens a store with one table, and loads it.
func (s *workspace) kivi(ctx context.Context, table kivi.Schema, rows int, values func(i int) []any) (*kivi.DB, error) {
	db, err := s.openKiVi(table.Name)
	if err != nil {
		return nil, err
	}
	if err := db.CreateTable(ctx, table); err != nil {
		return nil, err
	}
	return db, load(ctx, db, table.Name, 0, rows, values)
}

// load puts some rows, and compacts the store, as each peer is compacted after its load.
func load(ctx context.Context, db *kivi.DB, table string, from, to int, values func(i int) []any) error {
	for ; from < to; from += batchRows {
		err := db.Update(ctx, func(tx *kivi.Txn) (err error) {
			for i := from; i < min(from+batchRows, to) && err == nil; i++ {
				err = tx.Put(table, values(i)...)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return db.Compact(ctx)
}

var scatter = kv.Scatter
