package behaviour

import (
	"errors"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestSetChangesSomeColumns(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 2)
		check.OK(d, d.AddColumn(d.ctx, "t", kivi.Column{Name: "s", Type: kivi.String}))
		d.update(func(tx *kivi.Txn) error {
			check.Is(d, tx.Set("t", []any{2}, map[string]any{"n": 1}), kivi.ErrNotFound)
			check.Is(d, tx.Set("t", []any{1}, map[string]any{"id": 1}), nil, "key")
			check.Is(d, tx.Set("t", []any{1}, map[string]any{"n": "x"}), nil, `"n"`)
			check.Is(d, tx.Set("t", []any{1}, map[string]any{"m": 1}), nil, `"m"`)
			return errors.Join(tx.Set("t", []any{0}, map[string]any{"s": "a"}), tx.Set("t", []any{0}, map[string]any{"N": nil}), tx.Set("t", []any{1}, map[string]any{"s": "b"}))
		})
		check.Equal(d, d.query("SELECT * FROM t"), table{{int64(0), nil, "a"}, {int64(1), int64(1), "b"}})
	})
}

func TestARangeDeleteHoldsThroughEveryReshaping(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1000)
		check.OK(d, d.Compact(d.ctx))
		d.spread("t")
		d.put("t", 450, -1)
		before := d.begin()
		want := ints(2, 0, 0, 600, -6, 999, 999)
		d.update(func(tx *kivi.Txn) error {
			err := errors.Join(tx.Put("t", 300, -3), tx.DeleteRange("t", []any{1}, []any{999}), tx.Insert("t", 600, -6))
			check.Equal(d, d.all(tx.Scan("t", kivi.Range{})), want)
			check.Equal(d, d.all(tx.Query("SELECT count(*) FROM t")), ints(1, 3))
			return err
		})
		agree := func(d *deployment) {
			check.Equal(d, d.scan("t", kivi.Range{}), want)
			check.Equal(d, d.query("SELECT count(*) FROM t"), ints(1, 3))
			check.Is(d, d.View(d.ctx, func(tx *kivi.Txn) error { _, err := tx.Get("t", 450); return err }), kivi.ErrNotFound)
		}
		backup := d.TempDir()
		for _, change := range []func(){
			func() { d.backup(backup) },
			func() { check.OK(d, d.Compact(d.ctx)) },
			func() { check.OK(d, d.Move(d.ctx, d.partitions("t")[0].ID, d.partitions("t")[1].Node)) },
			func() { check.OK(d, d.Merge(d.ctx, d.partitions("t")[0].ID)) },
			func() { d.spread("t") },
		} {
			change()
			agree(d)
			check.Equal(d, d.all(before.Query("SELECT count(*), min(n) FROM t")), ints(2, 1000, -1))
		}
		check.Is(d, errors.Join(before.Put("t", 5, 5), before.Commit()), kivi.ErrConflict)
		d.restart()
		agree(d)
		d.verify()
		agree(d.restored(backup))
	})
}

func TestARangeDeleteConflictsOnlyWithWritesInside(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 10)
		check.OK(d, d.CreateIndex(d.ctx, "t", byN))
		inside, outside := d.begin(), d.begin()
		d.put("t", 20, 20)
		check.Is(d, errors.Join(inside.DeleteRange("t", []any{5}, nil), inside.Commit()), kivi.ErrConflict)
		check.OK(d, errors.Join(outside.DeleteRange("t", []any{1}, []any{20}), outside.Commit()))
		check.Equal(d, d.scan("t", kivi.Range{Index: "by_n"}), ints(2, 0, 0, 20, 20))
		d.update(func(tx *kivi.Txn) error { return tx.DeleteRange("t", nil, nil) })
		check.Equal(d, d.scan("t", kivi.Range{Index: "by_n"}), nil)
		d.verify()
	})
}

func TestARangeDeleteWritesLittleAndFreesAll(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, smallMemory)
	d.fill(5000, 1)
	check.OK(t, d.Compact(d.ctx))
	d.restart()
	logged := d.size(".log")
	d.update(func(tx *kivi.Txn) error { return tx.DeleteRange("blobs", []any{1}, nil) })
	if grown := d.size(".log") - logged; grown > 5000 {
		t.Fatalf("the log grew by %d bytes", grown)
	}
	check.OK(t, d.Compact(d.ctx))
	if left := d.size(".seg"); left > 20*blobBytes {
		t.Fatalf("one row takes %d bytes", left)
	}
}

func TestRowsExpire(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		sessions := kivi.Schema{
			Name: "logins", Key: []string{"id"},
			Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "seen", Type: kivi.Timestamp}},
			Indexes: []kivi.Index{{Name: "by_seen", Columns: []string{"seen"}}},
			Expiry:  kivi.Expiry{Column: "seen", After: time.Hour},
		}
		check.OK(d, d.CreateTable(d.ctx, sessions))
		check.Equal(d, d.schema("logins").Expiry, sessions.Expiry)
		ago := func(minutes time.Duration) time.Time { return time.Now().Add(-minutes * time.Minute) }
		for id, seen := range []any{ago(30), nil, ago(-5), ago(61), ago(1000)} {
			d.put("logins", id, seen)
		}
		d.eventually("two rows to expire", func() bool { return len(d.query("SELECT id FROM logins")) == 3 })
		d.spread("logins")
		check.OK(d, d.SetExpiry(d.ctx, "logins", kivi.Expiry{Column: "seen"}))
		check.OK(d, d.Compact(d.ctx))
		check.Equal(d, d.query("SELECT id FROM logins"), ints(1, 1, 2))
		check.OK(d, d.SetExpiry(d.ctx, "logins", kivi.Expiry{}))
		d.put("logins", 3, ago(1000))
		check.OK(d, d.Compact(d.ctx))
		check.Equal(d, d.query("SELECT id FROM logins"), ints(1, 1, 2, 3))
		d.verify()
	})
}
