//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/importer"
)

const (
	keptBatches      = 4
	imports, queries = "imports", "queries of imports"
)

// shelf knows which imported tables there must be.
type shelf struct {
	// dir takes the files to import.
	dir  string
	last batch
	// doubtful has those whose import is in doubt, or whose drop has failed. Each is whole or absent.
	doubtful []batch
	// reading keeps a table from being dropped while a worker uses it.
	reading sync.RWMutex

	mu sync.Mutex
	// held has those that were acknowledged and not dropped, oldest first.
	held []batch
}

func (s *shelf) list() []batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.held)
}

// add imports a table, reads it back, and drops the oldest.
func (s *shelf) add(ctx context.Context, w *worker) error {
	s.last++
	b := s.last
	path, err := b.write(filepath.Join(s.dir, "import"))
	if err != nil {
		return err
	}
	result, err := importer.File(ctx, w.db, path, importer.Options{Table: b.String(), Key: []string{"id"}})
	if errors.Is(err, kivi.ErrCommitUnknown) {
		s.doubtful = append(s.doubtful, b)
	}
	if err != nil {
		return err
	}
	if result.Rows != batchRows {
		return wrong("%v was imported with %d rows", b, result.Rows)
	}
	s.reading.Lock()
	s.mu.Lock()
	s.held = append(s.held, b)
	excess := max(len(s.held)-keptBatches, 0)
	old := slices.Clone(s.held[:excess])
	s.held = s.held[excess:]
	s.mu.Unlock()
	s.reading.Unlock()
	for _, b := range old {
		if failed := w.db.DropTable(ctx, b.String()); failed != nil {
			s.doubtful, err = append(s.doubtful, b), failed
		}
	}
	w.done.add(imports)
	return errors.Join(err, w.db.View(ctx, b.verify))
}

// use makes a step of something that is done with one of the tables.
func (s *shelf) use(do func(*worker, context.Context, batch) error) func(*worker, context.Context) error {
	return func(w *worker, ctx context.Context) error {
		s.reading.RLock()
		defer s.reading.RUnlock()
		held := s.list()
		if len(held) == 0 {
			return nil
		}
		return do(w, ctx, held[w.dice.IntN(len(held))])
	}
}

func (w *worker) queryBatch(ctx context.Context, b batch) error {
	options := kivi.TxnOptions{Isolation: levels[w.dice.IntN(len(levels))].isolation}
	err := w.attempt(ctx, options, func(tx *kivi.Txn) error { return b.query(tx, w.dice) })
	if err == nil {
		w.done.add(queries)
	}
	return err
}

func (w *worker) reshapeBatch(ctx context.Context, b batch) error {
	return w.reshapeTree(ctx, b.String())
}

// verify wants the held tables and no others, while no load runs. It drops those in doubt.
func (s *shelf) verify(ctx context.Context, db *kivi.DB) error {
	found, err := verifyBatches(ctx, db, s.held)
	if err != nil {
		return err
	}
	for _, b := range found {
		if slices.Contains(s.doubtful, b) {
			if err := db.DropTable(ctx, b.String()); err != nil {
				return err
			}
		} else if !slices.Contains(s.held, b) {
			return wrong("%v is there, though it was dropped or its import failed", b)
		}
	}
	s.doubtful = nil
	return nil
}

// verifyBatches returns the imported tables of db. Each must be whole, and the wanted ones must be among them.
func verifyBatches(ctx context.Context, db *kivi.DB, wanted []batch) (found []batch, _ error) {
	schemas, err := db.Tables(ctx)
	if err != nil {
		return nil, err
	}
	for _, schema := range schemas {
		if number, is := strings.CutPrefix(schema.Name, batchPrefix); is {
			var b batch
			if _, err := fmt.Sscan(number, &b); err != nil {
				return nil, err
			}
			if err := db.View(ctx, b.verify); err != nil {
				return nil, err
			}
			found = append(found, b)
		}
	}
	for _, b := range wanted {
		if !slices.Contains(found, b) {
			return nil, wrong("%v is lost; there are %v", b, found)
		}
	}
	return found, nil
}
