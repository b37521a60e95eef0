package crash

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
)

type step func(context.Context, *world) error

// counting adds to rows of stock that the first commit puts, and that no step deletes.
var counting = edit{"stock", 9, 120, 36, adds}

// basic is the script of commits and maintenance. Moves do nothing in an embedded store.
var basic = []step{
	starting,
	creating(ledger, 0), creating("stock", 0), creating("orders", 1), creating("scratch", 1),
	committing(0, edit{"stock", 0, 120, 9, puts}, edit{"orders", 0, 9, 1, puts}),
	committing(1, edit{"orders", 5, 12, 1, puts}, edit{"scratch", 0, 9, 1, puts}),
	flushing,
	altering(&action{creates: "+adds"}, func(ctx context.Context, db *kivi.DB) error { return db.AddColumn(ctx, "stock", addsColumn) }),
	committing(0, counting),
	// Large enough to be staged.
	committing(1, edit{"stock", 0, 120, 1, puts}, edit{"orders", 0, 20, 2, puts}),
	committing(0, edit{"stock", 2, 120, 30, deletes}, edit{"scratch", 3, 6, 1, deletes}, counting),
	flushing,
	committing(0, edit{"stock", 1, 120, 20, puts}, counting),
	splitting,
	committing(1, edit{"stock", 4, 120, 25, puts}, edit{"orders", 0, 4, 1, deletes}, counting),
	together(moving(1, 1), inTurn(
		committing(0, edit{"stock", 5, 120, 15, puts}, counting),
		committing(1, edit{"stock", 6, 120, 15, puts}, edit{"orders", 30, 33, 1, puts}, counting),
		committing(0, edit{"stock", 7, 120, 15, deletes}, counting))),
	committing(0, edit{"stock", 20, 110, 1, puts}, counting),
	dropping("scratch"),
	committing(1, edit{"stock", 8, 120, 10, deletes}, edit{"orders", 1, 30, 5, puts}, counting),
	// Between two nodes, this first moves the right half back.
	merging,
	compacting,
	committing(0, edit{"stock", 0, 120, 40, puts}, counting),
	stopping, starting,
	committing(1, edit{"stock", 9, 120, 40, puts}, edit{"orders", 2, 6, 1, deletes}, counting),
	flushing,
	committing(0, edit{"stock", 30, 120, 1, puts}),
	committing(0, edit{"orders", 3, 9, 2, puts}, counting),
	committing(1, edit{"stock", 10, 120, 40, deletes}, edit{"orders", 40, 42, 1, puts}, counting),
}

func starting(ctx context.Context, w *world) error { return w.start(ctx) }
func stopping(_ context.Context, w *world) error   { return w.stop() }

func compacting(ctx context.Context, w *world) error { return w.on(0).db.Compact(ctx) }

func checking(ctx context.Context, w *world) error {
	_, err := w.on(0).db.Check(ctx)
	return err
}

func flushing(ctx context.Context, w *world) (err error) {
	for _, m := range w.members {
		err = errors.Join(err, m.controls.Flush(ctx))
	}
	return err
}

// act tells the journal of an action before it starts, and of its outcome.
func (w *world) act(a *action, do func() error) error {
	w.note(event{kind: verdict, action: a, outcome: unknown})
	err := do()
	if err == nil {
		w.note(event{kind: verdict, action: a, outcome: done})
	} else if (a.edits != nil || strings.Contains(a.creates, ".")) && !errors.Is(err, kivi.ErrCommitUnknown) {
		w.note(event{kind: verdict, action: a, outcome: refused})
	}
	return err
}

func schemaOf(table string) kivi.Schema {
	return kivi.Schema{Name: table, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "text", Type: kivi.String}}, Key: []string{"id"}}
}

func creating(table string, node int) step {
	return func(ctx context.Context, w *world) error {
		return w.act(&action{creates: table}, func() error {
			return w.on(node).db.CreateTable(ctx, schemaOf(table))
		})
	}
}

func dropping(table string) step {
	return func(ctx context.Context, w *world) error {
		return w.act(&action{drops: table}, func() error { return w.on(1).db.DropTable(ctx, table) })
	}
}

func committing(node int, edits ...edit) step {
	return func(ctx context.Context, w *world) error {
		a := &action{number: int64(len(w.now())), edits: append([]edit{}, edits...)}
		return w.act(a, func() error {
			return w.on(node).db.Update(ctx, func(tx *kivi.Txn) (err error) {
				for _, e := range a.edits {
					if e.how == erases && err == nil {
						err = tx.DeleteRange(e.table, []any{e.from}, []any{e.to})
					}
				}
				a.each(func(table string, id int64, text string) {
					switch {
					case err != nil:
					case text == "":
						err = tx.Delete(table, id)
					case text == plus:
						err = tx.Add(table, []any{id}, addsColumn.Name, 1)
					default:
						err = tx.Put(table, id, text)
					}
				})
				return err
			})
		})
	}
}

// reshaping does something to one of the partitions of stock.
func reshaping(index int, do func(context.Context, *world, kivi.PartitionID) error) step {
	return func(ctx context.Context, w *world) error {
		partitions, err := w.on(0).db.Partitions(ctx, "stock")
		if err != nil {
			return err
		}
		if index >= len(partitions) {
			return fmt.Errorf("there is no partition %d", index)
		}
		return do(ctx, w, partitions[index].ID)
	}
}

var (
	splitting = reshaping(0, func(ctx context.Context, w *world, id kivi.PartitionID) error { return w.on(0).db.Split(ctx, id) })
	merging   = reshaping(0, func(ctx context.Context, w *world, id kivi.PartitionID) error { return w.on(0).db.Merge(ctx, id) })
)

func moving(index, to int) step {
	return reshaping(index, func(ctx context.Context, w *world, id kivi.PartitionID) error {
		return w.on(0).db.Move(ctx, id, w.on(to).address)
	})
}

func inTurn(steps ...step) step {
	return func(ctx context.Context, w *world) error {
		for i, step := range steps {
			if err := step(ctx, w); err != nil {
				return fmt.Errorf("step %d: %w", i, err)
			}
		}
		return nil
	}
}

func together(a, b step) step {
	return func(ctx context.Context, w *world) error {
		other := make(chan error)
		go func() { other <- a(ctx, w) }()
		return errors.Join(b(ctx, w), <-other)
	}
}
