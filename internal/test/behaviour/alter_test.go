package behaviour

import (
	"errors"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAColumnChangeRewritesNoRow(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1000)
		d.spread("t")
		check.OK(d, d.Compact(d.ctx))
		d.put("t", 1, -1)
		check.OK(d, d.AddColumn(d.ctx, "t", kivi.Column{Name: "note", Type: kivi.String}))
		d.put("t", 999, 0, "last")
		check.OK(d, d.RenameColumn(d.ctx, "t", "ID", "number"))
		check.OK(d, d.DropColumn(d.ctx, "t", "n"))
		// The name is the same, but the old values must not come back.
		check.OK(d, d.AddColumn(d.ctx, "t", kivi.Column{Name: "n", Type: kivi.Float64}))
		check.OK(d, d.RenameTable(d.ctx, "t", "u"))
		d.put("u", 2, nil, 2.5)
		backup := d.TempDir()
		d.backup(backup)
		agree := func(d *deployment) {
			check.Equal(d, d.schema("u").Key, []string{"number"})
			check.Equal(d, d.query("SELECT count(*), count(note), count(n) FROM u"), ints(3, 1000, 1, 1))
			check.Equal(d, d.query("SELECT count(*) FROM u WHERE n IS NULL"), ints(1, 999))
			check.Equal(d, d.query("SELECT * FROM u WHERE note = 'last' OR n > 0"), table{{int64(2), nil, 2.5}, {int64(999), "last", nil}})
			check.Equal(d, d.scan("u", kivi.Range{From: []any{1}, Limit: 1}), table{{int64(1), nil, nil}})
			d.update(func(tx *kivi.Txn) error {
				row, err := tx.Get("u", 500)
				check.Equal(d, []any{row.Value(0), row.Value(1), row.Value(2)}, []any{int64(500), nil, nil})
				return err
			})
			_, err := d.tryQuery("SELECT * FROM t")
			check.Is(d, err, nil, `"t"`)
		}
		agree(d)
		d.restart()
		agree(d)
		check.OK(d, d.Compact(d.ctx))
		agree(d)
		d.verify()
		agree(d.restored(backup))
	})
}

func TestASchemaChangeWritesNoLeaf(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, standard)
	d.fill(500, 1)
	check.OK(t, d.Compact(d.ctx))
	before := d.size(".seg")
	check.OK(t, errors.Join(d.AddColumn(d.ctx, "blobs", kivi.Column{Name: "x", Type: kivi.Date}), d.DropColumn(d.ctx, "blobs", "data")))
	d.exec("ALTER TABLE blobs ADD COLUMN y INT NOT NULL DEFAULT 4")
	d.restart()
	check.Equal(t, d.size(".seg"), before)
	check.OK(t, d.Compact(d.ctx))
	if after := d.size(".seg"); after > before/10 {
		t.Fatalf("%d of %d bytes are left once the large column is dropped and the store compacted", after, before)
	}
}

func TestOldSnapshotsKeepTheirSchema(t *testing.T) {
	everywhere(t, func(s *config.Settings) { s.Retain = time.Hour }, func(d *deployment) {
		d.create("t", 2)
		d.spread("t")
		then, reader, writer := time.Now(), d.begin(), d.begin()
		check.OK(d, writer.Put("t", 5, 5))
		check.OK(d, errors.Join(d.DropColumn(d.ctx, "t", "n"), d.AddColumn(d.ctx, "t", kivi.Column{Name: "s", Type: kivi.String}), d.RenameTable(d.ctx, "t", "u")))
		d.put("u", 1, "new")
		check.OK(d, d.Compact(d.ctx))

		check.Equal(d, d.all(reader.Query("SELECT * FROM t")), ints(2, 0, 0, 1, 1))
		check.Equal(d, d.all(reader.Scan("t", kivi.Range{})), ints(2, 0, 0, 1, 1))
		check.OK(d, reader.Commit())
		check.Is(d, writer.Commit(), kivi.ErrConflict, "changed")
		d.restart()
		old, err := d.asOf(then)
		check.OK(d, err)
		check.Equal(d, old, ints(1, 0, 1))
		check.Equal(d, d.query("SELECT * FROM u"), table{{int64(0), nil}, {int64(1), "new"}})
	})
}

func TestAnotherClientFollowsASchemaChange(t *testing.T) {
	t.Parallel()
	d := deploy(t, remote, standard)
	d.create("t", 1)
	other := d.dial(0)
	defer func() { check.OK(t, other.Close()) }()
	for n := range int64(10) {
		check.OK(t, other.AddColumn(d.ctx, "t", kivi.Column{Name: "m", Type: kivi.Int64}))
		d.put("t", 0, n, 2)
		check.OK(t, other.DropColumn(d.ctx, "t", "m"))
		d.put("t", 1, n)
		check.Equal(t, d.scan("t", kivi.Range{}), ints(2, 0, n, 1, n))
	}
}

func TestBadSchemaChangesNameTheirCause(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 1)
		d.create("u", 0)
		before := d.schema("t")
		for word, err := range map[string]error{
			"key":      d.DropColumn(d.ctx, "t", "id"),
			"nope":     d.DropColumn(d.ctx, "t", "nope"),
			`"n"`:      d.AddColumn(d.ctx, "t", kivi.Column{Name: "n", Type: kivi.Bool}),
			"NOT NULL": d.AddColumn(d.ctx, "t", kivi.Column{Name: "x", Type: kivi.Bool, NotNull: true}),
			"type":     d.AddColumn(d.ctx, "t", kivi.Column{Name: "x"}),
			`"id"`:     d.RenameColumn(d.ctx, "t", "n", "id"),
			"name":     d.RenameColumn(d.ctx, "t", "n", ""),
			"exists":   d.RenameTable(d.ctx, "t", "U"),
			`"v"`:      d.RenameTable(d.ctx, "v", "w"),
			"by_n":     d.DropIndex(d.ctx, "t", "by_n"),
			"imestamp": d.SetExpiry(d.ctx, "t", kivi.Expiry{Column: "n"}),
		} {
			check.Is(d, err, nil, word)
		}
		check.Equal(d, d.schema("t"), before)
	})
}
