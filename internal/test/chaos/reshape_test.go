//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/split"
)

const mostPartitions = 4

// list returns the partitions of a table or an index, and tells the pulses of a table's.
func (l *load) list(ctx context.Context, db *kivi.DB, tree string) ([]kivi.Partition, error) {
	partitions, err := db.Partitions(ctx, tree)
	if err != nil || strings.Contains(tree, ".") {
		return partitions, err
	}
	bounds := []int64{0}
	for _, p := range partitions[1:] {
		bounds = append(bounds, p.From[0].(int64))
	}
	l.bounds.Store(tree, bounds)
	return partitions, nil
}

// reshape makes one split, merge or move. A fault may cut it off with any error but one of damage.
func (w *worker) reshape(ctx context.Context) error {
	return w.reshapeTree(ctx, trees[w.dice.IntN(len(trees))])
}

func (w *worker) reshapeTree(ctx context.Context, tree string) error {
	partitions, err := w.list(ctx, w.db, tree)
	if err != nil {
		return w.excuse("listing", err)
	}
	i := w.dice.IntN(len(partitions))
	p, to := partitions[i], party(w.dice.IntN(nodeCount))
	if w.address(to) == p.Node {
		to = (to + 1) % nodeCount
	}
	what, do := "move", func(ctx context.Context, id kivi.PartitionID) error { return w.db.Move(ctx, id, w.address(to)) }
	switch choice := w.dice.IntN(5); {
	case choice < 2 && len(partitions) < mostPartitions:
		what, do = "split", w.db.Split
	case choice < 3 && i+1 < len(partitions):
		what, do = "merge", w.db.Merge
	}
	w.reshaping.Store(&what)
	select {
	case w.reshapes <- struct{}{}:
	default:
	}
	err = do(ctx, p.ID)
	if w.reshaping.Store(nil); err != nil {
		return w.excuse(fmt.Sprintf("the %s of partition %d of %s", what, p.ID, tree), err)
	}
	w.done.add(what + "s")
	_, err = w.list(ctx, w.db, tree)
	return w.excuse("listing", err)
}

func (w *worker) excuse(what string, err error) error {
	switch {
	case err == nil, strings.Contains(err.Error(), split.ErrTooSmall.Error()):
	case errors.Is(err, kivi.ErrCorrupt), errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%s: %w", what, err)
	default:
		w.note("%s: %v", what, err)
	}
	return nil
}
