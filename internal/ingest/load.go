package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/value"
)

// dropTimeout bounds the cleaning up after a failure, which a lost server may have caused.
const dropTimeout = 10 * time.Second

// Load copies source into a new table. The table fills in many transactions,
// and is dropped again if any of them fails or ctx ends.
func Load(ctx context.Context, db *kivi.DB, source *Source, options Options) (Result, error) {
	l := &loader{Source: source, db: db, progress: options.Progress}
	l.schema = kivi.Schema{Name: cmp.Or(options.Table, TableName(source.Name)), Columns: source.Columns}
	var err error
	if l.key, err = source.findKey(options.Key); err != nil {
		return Result{}, err
	}
	for _, i := range l.key {
		l.schema.Key = append(l.schema.Key, source.Columns[i].Name)
	}
	if err := l.create(ctx); err != nil {
		return Result{}, err
	}
	err = l.copyRows(ctx)
	if err == nil && len(l.key) > 0 {
		err = l.checkUnique(ctx)
	}
	if err != nil {
		return Result{}, l.abandon(ctx, err)
	}
	return Result{Schema: l.schema, Rows: source.Rows, Notices: source.Notices}, nil
}

type loader struct {
	*Source
	db       *kivi.DB
	schema   kivi.Schema
	progress Progress
	// key holds the positions of the key's columns, and keyBytes is the size of all its values.
	key      []int
	keyBytes int64
}

func (l *loader) create(ctx context.Context) error {
	tables, err := l.db.Tables(ctx)
	if err != nil {
		return err
	}
	for _, t := range tables {
		if strings.EqualFold(t.Name, l.schema.Name) {
			return fmt.Errorf("the table %q exists already; choose another name with --table", t.Name)
		}
	}
	// An interrupt in the middle would leave it unknown whether there is a table to drop.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dropTimeout)
	defer cancel()
	return l.db.CreateTable(ctx, l.schema)
}

func (l *loader) abandon(ctx context.Context, cause error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dropTimeout)
	defer cancel()
	if err := l.db.DropTable(ctx, l.schema.Name); err != nil {
		return fmt.Errorf("%w; the unfinished table %q could not be dropped: %w", cause, l.schema.Name, err)
	}
	return cause
}

// copyRows reads one batch while it writes another. A single writer keeps hidden keys in file order.
func (l *loader) copyRows(ctx context.Context) error {
	const batches = 3
	full, free := make(chan *batch, batches), make(chan *batch, batches)
	for range batches {
		free <- &batch{}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(full)
		return l.readBatches(ctx, free, full)
	})
	group.Go(func() error {
		var written int64
		for b := range full {
			if err := l.write(ctx, b.places, b.values); err != nil {
				return err
			}
			written += int64(len(b.places))
			l.progress.Report("loading", written, l.Rows)
			b.reset()
			free <- b
		}
		return nil
	})
	return group.Wait()
}

func (l *loader) readBatches(ctx context.Context, free <-chan *batch, full chan<- *batch) error {
	b, rows := <-free, int64(0)
	err := l.Scan(func(place int64, row []value.Value) error {
		for _, i := range l.key {
			if row[i].IsNull() {
				return l.cellError(place, i, errors.New("a key can't be NULL; fill it in, or choose another --key"))
			}
			l.keyBytes += int64(slotBytes + len(row[i].Data))
		}
		rows++
		if b.add(place, row); !b.isFull() {
			return nil
		}
		full <- b
		select {
		case b = <-free:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	if err != nil {
		return err
	}
	if rows != l.Rows {
		return fmt.Errorf("%s had %d rows and now has %d; import it when nothing is writing to it", l.Name, l.Rows, rows)
	}
	full <- b
	return nil
}

// write commits some rows, in halves if the database finds them too many.
func (l *loader) write(ctx context.Context, places []int64, values []value.Value) error {
	width := len(l.Columns)
	args := make([]any, width)
	err := l.db.Update(ctx, func(tx *kivi.Txn) error {
		for r := range places {
			for i := range args {
				args[i] = &values[r*width+i] // A pointer goes into an interface without an allocation.
			}
			if err := tx.Put(l.schema.Name, args...); err != nil {
				return err
			}
		}
		return nil
	})
	switch {
	case !errors.Is(err, kivi.ErrTooLarge):
		return err
	case len(places) == 1:
		return l.rowError(places[0], err)
	}
	half := len(places) / 2
	if err := l.write(ctx, places[:half], values[:half*width]); err != nil {
		return err
	}
	return l.write(ctx, places[half:], values[half*width:])
}
