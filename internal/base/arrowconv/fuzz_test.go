package arrowconv

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

type oneBatch struct{ batch *vector.Batch }

func (s *oneBatch) Next() (b *vector.Batch, _ error) {
	b, s.batch = s.batch, nil
	return b, nil
}

func (*oneBatch) Close() {}

// A page that decodes has whole columns, which survive being sent on.
func FuzzDecode(f *testing.F) {
	var columns []schema.Column
	for kind := value.Bool; kind.Valid(); kind++ {
		columns = append(columns, schema.Column{Name: fmt.Sprint("c", len(columns)), Type: value.Type{Kind: kind}})
	}
	batch := vector.NewBatch(columns)
	for i, c := range columns {
		batch.Columns[i].Append(value.Value{Type: c.Type, Int: 1, Data: []byte("text")})
		batch.Columns[i].Append(value.Value{})
	}
	batch.Len = 2
	data, _, err := Encode(columns, &oneBatch{batch}, 1<<20)
	check.OK(f, err)
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		batch, err := Decode(columns, data)
		if err != nil {
			return
		}
		data, _, err = Encode(columns, &oneBatch{batch}, 1<<20)
		check.OK(t, err)
		again, err := Decode(columns, data)
		check.OK(t, err)
		for c := range columns {
			for i := range batch.Len {
				check.Equal(t, again.Columns[c].Value(i).String(), batch.Columns[c].Value(i).String())
			}
		}
	})
}
