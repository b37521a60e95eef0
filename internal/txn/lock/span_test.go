package lock

import (
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// Nodes of different releases exchange these bytes.
func TestSpansKeepTheirEncoding(t *testing.T) {
	a, b := []byte("a"), []byte("b")
	list := Spans(nil).Append(KeySpan(7, a)).Append(RangeSpan(8, key.Range{From: a, To: b})).Append(RangeSpan(9, key.Only(b)))
	check.Equal(t, string(list), "\x03\x07\x01a"+"\x04\x08\x01a\x01b"+"\x03\x09\x01b")
}

func TestTheSpansOfWritesShareTheirMemory(t *testing.T) {
	keys := key.Range{From: []byte("x"), To: []byte("z")}
	writes := mvcc.Writes(nil).AppendCommit(5).AppendWrite(1, []byte("a"), []byte("row")).Append(mvcc.DeleteRange(2, mvcc.RangeTombstone{Keys: keys}))
	list := SpansOf(writes)
	check.Equal(t, &list[0] == &writes[0], true)
	check.Equal(t, slices.Collect(list.All()), []Span{KeySpan(1, []byte("a")), RangeSpan(2, keys)})
}
