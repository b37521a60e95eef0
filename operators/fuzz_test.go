package operators

import (
	"context"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/binder"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// capture is a Storage that keeps the fragments that it is asked to run.
type capture struct {
	*testStorage
	add func(data []byte)
}

func (c capture) Table(name string) (Table, error) {
	t, err := c.testStorage.Table(name)
	return capturingTable{t, c.add}, err
}

type capturingTable struct {
	Table
	add func(data []byte)
}

func (t capturingTable) Run(f *Fragment, keys key.Ranges) (Partials, error) {
	data, err := f.Encode()
	if err != nil {
		return nil, err
	}
	t.add(data)
	return t.Table.Run(f, keys)
}

// A damaged fragment may fail or give other rows, but must neither crash the node nor keep its memory.
func FuzzFragment(f *testing.F) {
	table := newFixture(f, "id int key, n int, name string", "1|10|north", "2|NULL|south", "3|10|NULL")
	for _, sql := range []string{
		"SELECT DISTINCT upper(name) FROM t WHERE n IN (1, 10) ORDER BY 1 LIMIT 2",
		"SELECT a.name, count(*) FILTER (WHERE b.id > 1), sum(b.n * 1.5) FROM t a LEFT JOIN t b ON a.n = b.n AND a.id <> b.id GROUP BY 1",
	} {
		statement, err := sqlparse.Parse(f.Context(), sql)
		check.OK(f, err)
		stored := capture{table.stored(f.Context(), storage{partitions: 2, leafRows: 2}), func(data []byte) { f.Add(data) }}
		_, rows, err := (&Engine{Space: plenty}).Query(f.Context(), stored, statement, nil)
		check.OK(f, err)
		check.OK(f, drain(f.Context(), rows.Next, func(*vector.Batch) error { return nil }))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		d := newDisk(t, 1<<20)
		if fragment, err := DecodeFragment(ctx, d.Space, data, table.table); err == nil {
			rows := fragment.Partial(ctx, d.Space, table.sources(tens)[0])
			_ = drain(ctx, rows.Next, func(*vector.Batch) error { return nil })
			rows.Close()
		}
		d.checkEmpty(t, "the fragment")
	})
}

// FuzzPlan sends what a client may in place of a query's text.
func FuzzPlan(f *testing.F) {
	table := newFixture(f, "id int key, n int, name string", "1|10|north", "2|NULL|south", "3|10|NULL")
	args := []value.Value{value.OfInt(1)}
	run := func(ctx context.Context, space *tempfile.Space, sql string) (count int, _ error) {
		statement, err := sqlparse.ParseAnew(ctx, sql)
		if err != nil {
			return 0, err
		}
		_, rows, err := (&Engine{Space: space}).Query(ctx, table.stored(ctx, storage{partitions: 2, leafRows: 2}), statement, args)
		if err != nil {
			return 0, err
		}
		defer rows.Close()
		err = drain(ctx, rows.Next, func(b *vector.Batch) error {
			count += b.Rows()
			return nil
		})
		return count, err
	}
	for sql, want := range map[string]int{
		"SELECT DISTINCT upper(name), rank() OVER (PARTITION BY n ORDER BY id) FROM t WHERE id > ? ORDER BY 1 LIMIT 5":         2,
		"WITH c AS MATERIALIZED (SELECT n, count(*) k FROM t GROUP BY n) SELECT k FROM c UNION ALL SELECT n + ? FROM c":        4,
		"SELECT id, (SELECT max(b.name) FROM t b WHERE b.n = a.n) FROM t a WHERE id + ? IN (SELECT id FROM t) OR name IS NULL": 3,
	} {
		statement, err := sqlparse.Parse(f.Context(), sql)
		check.OK(f, err)
		catalog := func(string) (*schema.Table, error) { return table.table, nil }
		p, err := binder.Bind(f.Context(), statement.Query, binder.Input{Args: args, Open: true, Catalog: catalog})
		check.OK(f, err)
		f.Add(plan.EncodeQuery(p))
		got, err := run(f.Context(), plenty, sqlparse.PlanText(plan.EncodeQuery(p), len(args), sqlparse.RunPlan))
		check.OK(f, err)
		check.Equal(f, got, want)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		d := newDisk(t, 1<<20)
		_, _ = run(ctx, d.Space, sqlparse.PlanText(data, len(args), sqlparse.RunPlan))
		d.checkEmpty(t, "the plan")
	})
}
