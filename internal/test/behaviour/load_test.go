package behaviour

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var (
	loadFields = []arrow.Field{{Name: "id", Type: arrow.PrimitiveTypes.Int32}, {Name: "n", Type: arrow.PrimitiveTypes.Float64}}
	loadSchema = kivi.Schema{Name: "t", Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}}, Key: []string{"id"}}
)

// records has a record for each JSON array of objects.
func (d *deployment) records(fields []arrow.Field, arrays ...string) array.RecordReader {
	s := arrow.NewSchema(fields, nil)
	var records []arrow.Record
	for _, text := range arrays {
		record, _, err := array.RecordFromJSON(memory.DefaultAllocator, s, strings.NewReader(text))
		check.OK(d, err)
		records = append(records, record)
	}
	reader, err := array.NewRecordReader(s, records)
	check.OK(d, err)
	return reader
}

// idsJSON has the ids from from up to to, with n = id.
func idsJSON(from, to, step int) string {
	var objects []string
	for id := from; id != to; id += step {
		objects = append(objects, fmt.Sprintf(`{"id": %d, "n": %[1]d}`, id))
	}
	return "[" + strings.Join(objects, ",") + "]"
}

// watchedRecords calls atEnd when the records run out, and ends with its error.
type watchedRecords struct {
	array.RecordReader
	atEnd func() error
}

func (w watchedRecords) Err() error { return w.atEnd() }

func TestLoadInAnyOrder(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		rows, err := d.CreateTableFrom(d.ctx, loadSchema, d.records(loadFields, idsJSON(0, 300, 1), "[]", idsJSON(300, 600, 1)))
		check.OK(d, err)
		check.Equal(d, rows, 600)
		d.spread("t")
		before := d.begin()
		for _, ids := range []string{idsJSON(600, 900, 1), idsJSON(-1, -301, -1)} {
			rows, err = d.Load(d.ctx, "T", d.records(loadFields, ids))
			check.OK(d, err)
			check.Equal(d, rows, 300)
		}
		const summary = "SELECT count(*), min(id), max(id) FROM t WHERE n = id"
		check.Equal(d, d.all(before.Query(summary)), ints(3, 600, 0, 599))
		check.OK(d, before.Rollback())
		check.Equal(d, d.query(summary), ints(3, 1200, -300, 899))
	})
}

func TestLoadIsAllOrNothing(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("old", 1)
		good, errSource := idsJSON(1, 301, 1), errors.New("the source has failed")
		for _, c := range []struct {
			records func() array.RecordReader
			class   error
			words   string
		}{
			{func() array.RecordReader { return d.records(loadFields, good, `[{"id": 7, "n": 7}]`) }, kivi.ErrDuplicateKey, "row 301"},
			{func() array.RecordReader { return d.records(loadFields, good, `[{"id": null, "n": 1}]`) }, nil, `row 301, column "id"`},
			{func() array.RecordReader { return d.records(loadFields, good, `[{"id": 999, "n": 1.5}]`) }, nil, `row 301, column "n": 1.5 does not fit`},
			{func() array.RecordReader { return d.records(loadFields[1:], `[{"n": 1}]`) }, nil, `column "id"`},
			{func() array.RecordReader { return d.records([]arrow.Field{{Name: "x", Type: arrow.Null}}) }, nil, `no column for the field "x"`},
			{func() array.RecordReader {
				return watchedRecords{d.records(loadFields, good), func() error { return errSource }}
			}, errSource, ""},
			{func() array.RecordReader { return nil }, nil, "nil"},
		} {
			_, err := d.Load(d.ctx, "old", c.records())
			check.Is(d, err, c.class, c.words)
			_, err = d.CreateTableFrom(d.ctx, loadSchema, c.records())
			check.Is(d, err, c.class, c.words)
		}
		check.Equal(d, d.query("SELECT * FROM old"), ints(2, 0, 0))

		tables := 0
		_, err := d.CreateTableFrom(d.ctx, loadSchema, watchedRecords{d.records(loadFields, good), func() error {
			schemas, err := d.Tables(d.ctx)
			tables = len(schemas)
			return err
		}})
		check.OK(d, err)
		check.Equal(d, tables, 1)
		_, err = d.CreateTableFrom(d.ctx, loadSchema, d.records(loadFields))
		check.Is(d, err, nil, "exists")
		check.Equal(d, d.query("SELECT count(*) FROM t"), ints(1, 300))
	})
}

func TestLoadConvertsKeepsIndexesAndCopiesAQuery(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		s := kivi.Schema{Name: "t", Indexes: []kivi.Index{{Name: "by_code", Columns: []string{"code"}, Unique: true}}, Columns: []kivi.Column{
			{Name: "code", Type: kivi.String}, {Name: "price", Type: kivi.Decimal, Scale: 2}, {Name: "at", Type: kivi.Timestamp}, {Name: "absent", Type: kivi.Bytes},
		}}
		fields := []arrow.Field{{Name: "AT", Type: arrow.FixedWidthTypes.Date32}, {Name: "price", Type: arrow.PrimitiveTypes.Int8}, {Name: "code", Type: arrow.PrimitiveTypes.Uint16}}
		_, err := d.CreateTableFrom(d.ctx, s, d.records(fields, `[{"code": 9, "price": 3, "AT": "2001-01-31"}, {"code": 10, "price": null, "AT": null}]`))
		check.OK(d, err)
		_, err = d.Load(d.ctx, "t", d.records(fields[2:], `[{"code": 8}, {"code": 9}]`))
		check.Is(d, err, kivi.ErrDuplicateKey, "row 2", "by_code")
		check.Equal(d, d.query("SELECT code, at, absent FROM t WHERE price = 3"), table{{"9", time.Date(2001, 1, 31, 0, 0, 0, 0, time.UTC), nil}})
		check.Equal(d, d.scan("t", kivi.Range{Index: "by_code"})[0][0], "10")

		d.create("numbers", 500)
		check.OK(d, d.Compact(d.ctx))
		const odd = "SELECT * FROM numbers WHERE id > 100 OR id % 2 = 1"
		check.OK(d, d.View(d.ctx, func(tx *kivi.Txn) error {
			rows, err := tx.Query(odd)
			check.OK(d, err)
			records, copied := rows.Arrow(), loadSchema
			defer records.Release()
			copied.Name = "copied"
			_, err = d.CreateTableFrom(d.ctx, copied, records)
			return err
		}))
		check.Equal(d, d.query("SELECT * FROM copied"), d.query(odd))
	})
}

func TestALoadIntoAnotherNodeAsksOnceForEachBatch(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		indexed := loadSchema
		indexed.Indexes = []kivi.Index{{Name: "by_n", Columns: []string{"n"}, Unique: true}}
		check.OK(f, f.on(f.machines[1]).CreateTable(f.ctx, indexed))
		var asked atomic.Int64
		f.intercept(func(m message) fate {
			if !m.reply && (m.call == "peer/Get" || m.call == "peer/Scan") {
				asked.Add(1)
			}
			return delivered
		})
		load := func(arrays ...string) error {
			_, err := f.Load(f.ctx, "t", f.records(loadFields, arrays...))
			return err
		}
		check.OK(f, load(idsJSON(0, 1000, 2), idsJSON(999, -1, -2)))
		check.Equal(f, asked.Load() <= 4, true)
		check.Is(f, load(idsJSON(2000, 998, -1)), kivi.ErrDuplicateKey, "999")
		check.Is(f, load(idsJSON(2000, 2010, 1), idsJSON(2009, 2020, 1)), kivi.ErrDuplicateKey, "2009")
		check.Is(f, load(`[{"id": 3000, "n": 3000}, {"id": 3001, "n": 5}]`), kivi.ErrDuplicateKey, "by_n")
		check.Equal(f, f.query("SELECT count(*) FROM t"), ints(1, 1000))
	})
}
