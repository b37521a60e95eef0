package layout

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestOnlyChangedRecordsAreDecodedAgain(t *testing.T) {
	l, changes := history(t)
	var earlier decoded
	reused := 0
	for _, c := range changes {
		next, err := l.Changed(c, 1, FirstNode)
		check.OK(t, err)
		stored, tables, err := decode(next.Changes(New()), earlier)
		check.OK(t, err)
		check.Equal(t, len(stored.Tables()), len(next.Tables()))
		for _, table := range next.Tables() {
			got := stored.Table(table.ID)
			check.Equal(t, codec.Encode(got.record()), codec.Encode(table.record()))
			if got == earlier[tableKey(table.ID)].Table {
				reused++
			}
		}
		l, earlier = next, tables
	}
	if reused == 0 {
		t.Error("every table was decoded every time")
	}
}
