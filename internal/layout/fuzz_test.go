package layout

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/check"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/value"
)

// A layout that decodes has one partition for each key, or else it is ErrCorrupt.
func FuzzRecords(f *testing.F) {
	table, err := schema.New("t", []schema.Column{{Name: "id", Type: value.Type{Kind: value.Int64}}, {Name: "s", Type: value.Type{Kind: value.String}}}, []string{"id"})
	check.OK(f, err)
	l, err := New().WithNode("a", "first").WithNode("b", "second").WithTable(table, FirstNode, 0)
	check.OK(f, err)
	id, middle := l.Tables()[0].Partitions[0].ID, key.Append(nil, value.OfInt(5))
	l, err = l.Split(id, FirstNode, middle)
	check.OK(f, err)
	l, err = l.StartMove(id, FirstNode, FirstNode+1)
	check.OK(f, err)
	records := l.Changes(New())
	f.Add(records[0].Value, records[1].Value, middle)
	f.Fuzz(func(t *testing.T, head, table, k []byte) {
		l, err := Decode([]Record{{HeadKey, head}, {tableKey(1), table}})
		if err != nil {
			check.Is(t, err, fault.ErrCorrupt)
			return
		}
		p := l.Tables()[0].Locate(k)
		check.Equal(t, p.Range.Contains(k), true)
		l.Address(p.Owner)
		_, _, err = l.Partition(p.ID)
		check.OK(t, err)
		_, err = Decode(l.Changes(New()))
		check.OK(t, err)
	})
}
