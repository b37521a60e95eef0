package crash

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi"
)

var byText = kivi.Index{Name: "by_text", Columns: []string{"text"}, Unique: true}

// relational is the script of index builds, schema changes, range deletes and loads. No step
// touches the first row of a load, by which it is known whether one that was in doubt has happened.
var relational = []step{
	starting,
	creating(ledger, 0), creating("stock", 0),
	// Straight to leaves.
	loading(0, edit{"stock", 200, 260, 1, puts}),
	committing(1, edit{"stock", 0, 120, 3, puts}),
	creatingFrom(1, edit{"draft", 0, 50, 1, puts}),
	committing(0, edit{"stock", 210, 230, 1, erases}, edit{"draft", 10, 20, 1, erases}, edit{"draft", 12, 15, 1, puts}),
	splitting,
	// Large enough to be staged, with a range across both partitions.
	committing(1, edit{"stock", 30, 200, 1, erases}, edit{"stock", 40, 120, 2, puts}),
	together(moving(1, 1), inTurn(committing(0, edit{"stock", 240, 245, 1, erases}), committing(1, edit{"stock", 235, 250, 4, puts}))),
	together(indexing(1), inTurn(committing(0, edit{"stock", 1, 120, 30, puts}), committing(0, edit{"stock", 0, 120, 40, deletes}))),
	committing(1, edit{"stock", 50, 70, 1, erases}),
	flushing,
	// As rows, for the index.
	loading(1, edit{"stock", 300, 312, 1, puts}),
	altering(&action{creates: "+extra"}, func(ctx context.Context, db *kivi.DB) error {
		return db.AddColumn(ctx, "draft", kivi.Column{Name: "extra", Type: kivi.Float64})
	}),
	loading(1, edit{"draft", 100, 130, 1, puts}),
	altering(&action{drops: "+extra"}, func(ctx context.Context, db *kivi.DB) error { return db.DropColumn(ctx, "draft", "extra") }),
	stopping, starting,
	committing(0, edit{"draft", 20, 100, 1, erases}),
	altering(&action{drops: "stock.by_text"}, func(ctx context.Context, db *kivi.DB) error { return db.DropIndex(ctx, "stock", byText.Name) }),
	compacting,
	// Into the gap that a range delete has left.
	loading(1, edit{"draft", 25, 60, 1, puts}),
	altering(&action{creates: "final", drops: "draft"}, func(ctx context.Context, db *kivi.DB) error { return db.RenameTable(ctx, "draft", "final") }),
	committing(1, edit{"final", 30, 40, 1, erases}, edit{"stock", 2, 120, 40, puts}),
}

func altering(a *action, change func(context.Context, *kivi.DB) error) step {
	return func(ctx context.Context, w *world) error {
		return w.act(new(*a), func() error { return change(ctx, w.on(0).db) })
	}
}

func indexing(node int) step {
	return func(ctx context.Context, w *world) error {
		return w.act(&action{creates: "stock.by_text"}, func() error { return w.on(node).db.CreateIndex(ctx, "stock", byText) })
	}
}

func loading(node int, e edit) step {
	return func(ctx context.Context, w *world) error {
		a := &action{number: int64(len(w.now())), edits: []edit{e}, loads: true}
		return w.act(a, func() error {
			_, err := w.on(node).db.Load(ctx, e.table, a.records())
			return err
		})
	}
}

func creatingFrom(node int, e edit) step {
	return func(ctx context.Context, w *world) error {
		a := &action{creates: e.table, number: int64(len(w.now())), edits: []edit{e}, loads: true}
		return w.act(a, func() error {
			_, err := w.on(node).db.CreateTableFrom(ctx, schemaOf(e.table), a.records())
			return err
		})
	}
}

func (a *action) records() array.RecordReader {
	fields := arrow.NewSchema([]arrow.Field{{Name: "id", Type: arrow.PrimitiveTypes.Int64}, {Name: "text", Type: arrow.BinaryTypes.String}}, nil)
	b := array.NewRecordBuilder(memory.DefaultAllocator, fields)
	a.each(func(_ string, id int64, text string) {
		b.Field(0).(*array.Int64Builder).Append(id)
		b.Field(1).(*array.StringBuilder).Append(text)
	})
	records, _ := array.NewRecordReader(fields, []arrow.Record{b.NewRecord()})
	return records
}

// reclaiming checks that nothing of what was given up takes space for long.
func reclaiming(ctx context.Context, w *world) error {
	// Each node looks once a second for what it has left unfinished.
	const retries, pause = 40, 500 * time.Millisecond
	var leak error
	for range retries {
		if err := compacting(ctx, w); err != nil {
			return err
		}
		if leak = w.findLeak(ctx); leak == nil {
			break
		}
		time.Sleep(pause)
	}
	return leak
}

func (w *world) findLeak(ctx context.Context) error {
	db := w.on(0).db
	report, err := db.Check(ctx)
	found, readErr := readAll(ctx, db)
	if err = errors.Join(err, readErr); err != nil {
		return err
	}
	for name := range found {
		if !strings.Contains(name, "+") {
			partitions, listErr := db.Partitions(ctx, name)
			report.Partitions, err = report.Partitions-int64(len(partitions)), errors.Join(err, listErr)
		}
	}
	if err != nil || report.Partitions != 0 {
		return errors.Join(err, fmt.Errorf("%d partitions belong to no table or index", report.Partitions))
	}
	var stored int64
	var files []string
	for node := range w.members {
		walk(w.now().replay(node), home, func(file string, size int64, _ bool) {
			if path.Ext(file) == ".seg" || path.Ext(file) == ".run" {
				stored, files = stored+size, append(files, fmt.Sprint(file, " ", size))
			}
		})
	}
	// Check has held the live bytes against the trees. Each pass of a compaction leaves the branches that it has replaced.
	const slack = 2 << 10
	if stored > report.Bytes+slack {
		return fmt.Errorf("the segments and runs take %d bytes, and the trees %d: %v", stored, report.Bytes, files)
	}
	return nil
}
