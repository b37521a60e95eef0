package behaviour

import (
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

type stamped struct{ CreatedAt time.Time }

type account struct {
	stamped
	Number  int32 `kivi:"id"`
	Owner   *string
	Balance sql.NullFloat64
	Cached  string `kivi:"-"`
}

func TestStructsGoInAndComeOut(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "accounts", Key: []string{"id"}, Columns: []kivi.Column{
			{Name: "id", Type: kivi.Int64}, {Name: "owner", Type: kivi.String}, {Name: "balance", Type: kivi.Float64},
			{Name: "created_at", Type: kivi.Timestamp}, {Name: "unmapped", Type: kivi.Bytes},
		}}))
		at := stamped{time.Date(2001, 1, 31, 2, 3, 4, 5000, time.UTC)}
		want := []account{{stamped: at, Number: 1, Owner: new("north"), Balance: sql.NullFloat64{Float64: 1.5, Valid: true}}, {stamped: at, Number: 2}}
		d.update(func(tx *kivi.Txn) error {
			check.Is(d, tx.InsertStruct("accounts", struct{ ID, Typo int }{}), nil, "Typo")
			check.Is(d, tx.InsertStruct("accounts", 7), nil, "struct")
			check.Is(d, tx.InsertStruct("accounts", (*account)(nil)), nil, "struct")
			return errors.Join(tx.InsertStruct("accounts", want[0]), tx.PutStruct("accounts", &want[1]))
		})
		tx := d.begin()
		check.Is(d, tx.InsertStruct("accounts", want[0]), kivi.ErrDuplicateKey)

		rows, err := tx.Scan("accounts", kivi.Range{})
		check.OK(d, err)
		var got []account
		for a, err := range kivi.Structs[account](rows) {
			check.OK(d, err)
			got = append(got, a)
		}
		check.Equal(d, got, want)

		row, err := tx.Get("accounts", 2)
		reused := want[0]
		check.OK(d, errors.Join(err, row.ScanStruct(&reused)))
		check.Equal(d, reused, want[1])
		check.Is(d, row.ScanStruct(reused), nil, "pointer")
		check.Is(d, row.ScanStruct(new(struct{ Owner string })), nil, "owner", "NULL")
	})
}

func TestRangingOverRowsClosesThemAndYieldsTheError(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 3)
		tx := d.begin()
		rows, err := tx.Scan("t", kivi.Range{})
		check.OK(d, err)
		for _, err := range rows.All() {
			check.OK(d, err)
			break
		}
		check.Equal(d, rows.Next(), false)

		rows, err = tx.Scan("t", kivi.Range{})
		check.OK(d, err)
		var ends []error
		for _, err := range rows.All() {
			ends = append(ends, err)
			check.OK(d, tx.Rollback())
		}
		check.Equal(d, len(ends), 2)
		check.OK(d, ends[0])
		check.Is(d, ends[1], kivi.ErrClosed)
	})
}
