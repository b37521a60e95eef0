package layout

import (
	"errors"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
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

func TestAHeadIsReadByItsOwnReleaseAndLaterOnes(t *testing.T) {
	l, _ := history(t)
	stored := l.Changes(New())[0]
	for _, r := range []Record{stored, {HeadKey, codec.Encode(l.Head)}} {
		head, err := HeadOf([]Record{r})
		check.OK(t, err)
		check.Equal(t, codec.Encode(head), codec.Encode(l.Head))
	}
	// This is how the first release reads it.
	check.Is(t, codec.Decode(stored.Value, new(Head)), nil, "cannot unmarshal")
	_, err := Decode([]Record{{HeadKey, codec.Encode(headRecord{Format: recordFormat + 1, Head: codec.Encode(l.Head)})}})
	check.Is(t, err, errors.ErrUnsupported, "use a newer KiVi")
	check.Equal(t, errors.Is(err, errs.ErrCorrupt), false)
}
