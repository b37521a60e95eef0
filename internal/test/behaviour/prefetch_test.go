package behaviour

import (
	"errors"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestPrefetchChangesNoResult(t *testing.T) {
	t.Parallel()
	d := deploy(t, remote, standard)
	// Ten of these are more than one round trip brings.
	long := strings.Repeat("x", 200<<10)
	for _, name := range []string{"left", "right"} {
		check.OK(t, d.CreateTable(d.ctx, kivi.Schema{Name: name, Key: []string{"id"}, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "note", Type: kivi.String}}}))
	}
	check.OK(t, d.DB.Run(d.ctx, kivi.TxnOptions{Strict: true}, func(tx *kivi.Txn) (err error) {
		for id := range 10 {
			err = errors.Join(err, tx.Put("left", id, "old"), tx.Put("right", id, long))
		}
		return err
	}))

	for _, db := range []*kivi.DB{d.nodes[1].DB(), d.DB} {
		tx, err := db.Begin(d.ctx, kivi.TxnOptions{})
		check.OK(t, err)
		has := func(table string, id int, want string) {
			t.Helper()
			row, err := tx.Get(table, id)
			if want == "" {
				check.Is(t, err, kivi.ErrNotFound)
			} else if check.OK(t, err); row.Int64(0) != int64(id) || row.Text(1) != want {
				t.Fatalf("%s %d is %d %.10q, want %.10q", table, id, row.Int64(0), row.Text(1), want)
			}
		}
		for id := range 12 {
			check.OK(t, errors.Join(tx.Prefetch("left", id), tx.Prefetch("right", id)))
		}
		check.OK(t, tx.Put("left", 1, "before the fetch"))
		for id := range 10 {
			has("right", id, long)
		}
		has("left", 1, "before the fetch")
		has("left", 10, "")
		check.OK(t, errors.Join(tx.Put("left", 2, "new"), tx.Delete("left", 3), tx.Insert("left", 10, "new")))
		has("left", 2, "new")
		has("left", 3, "")
		has("left", 10, "new")

		_, err = tx.GetForUpdate("left", 4)
		check.OK(t, err)
		rival, err := db.Begin(d.ctx, kivi.TxnOptions{})
		check.OK(t, err)
		check.Is(t, rival.Put("left", 4, "rival"), kivi.ErrConflict)
		check.OK(t, rival.Rollback())

		check.OK(t, tx.DeleteRange("left", []any{5}, nil))
		has("left", 6, "")
		check.Is(t, tx.Prefetch("left", "text"), nil, "id")
		check.Is(t, tx.Prefetch("none", 1), nil, "none")
		check.OK(t, tx.Rollback())
		check.Is(t, tx.Prefetch("left", 1), kivi.ErrClosed)
	}
}
