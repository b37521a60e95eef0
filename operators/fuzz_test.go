package operators

import (
	"context"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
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
