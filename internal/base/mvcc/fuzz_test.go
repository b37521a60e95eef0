package mvcc

import (
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// The writes that any bytes yield can be encoded again, and then yield the same.
func FuzzWrites(f *testing.F) {
	f.Add([]byte(Writes(nil).AppendCommit(7).AppendWrite(1, []byte("k"), []byte("row")).AppendCommit(9).AppendWrite(300, []byte("gone"), nil)))
	f.Add([]byte(Writes(nil).AppendCommit(7).AppendRun(Run{Number: 3, Length: 1 << 40})))
	f.Add([]byte(Writes(nil).AppendCommit(7).Append(DeleteRange(1, RangeTombstone{Keys: key.Range{From: []byte("a")}})).AppendWrite(1, []byte("k"), []byte("row"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		_ = Writes(data).Check()
		var again Builder
		var want []Write
		for w := range Writes(data).All() {
			if again.Add(w); w.Deleted() {
				w.Row = nil
			}
			want = append(want, w)
		}
		check.OK(t, again.Writes.Check())
		check.Equal(t, slices.Collect(again.Writes.All()), want)
	})
}
