package behaviour

import (
	"errors"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestForeignKeyActions(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.play(`
			CREATE TABLE p (id INT PRIMARY KEY, a INT, b VARCHAR, UNIQUE (b, a))
			CREATE TABLE c (id INT PRIMARY KEY, p INT REFERENCES p ON DELETE CASCADE ON UPDATE CASCADE)
			CREATE TABLE g (c INT REFERENCES c (id), n INT, PRIMARY KEY (c, n))
			CREATE TABLE n (a INT, b VARCHAR, FOREIGN KEY (a, b) REFERENCES p (a, b) ON DELETE SET NULL ON UPDATE SET NULL)
			INSERT INTO p VALUES (1, 1, 'x'), (2, 2, 'x'), (3, NULL, 'y') => 3
			INSERT INTO c VALUES (10, 1), (11, 9) => ! "p_fkey" refers to (9), and table "p" has no such row
			INSERT INTO c VALUES (10, 1), (11, 1), (20, 2), (30, NULL) => 4
			INSERT INTO n VALUES (1, 'y') => ! foreign key violation
			INSERT INTO n VALUES (1, 'x'), (2, 'x'), (7, NULL), (NULL, 'z') => 4
			INSERT INTO g VALUES (11, 1) => 1
			UPDATE c SET p = 9 WHERE id = 30 => ! foreign key violation
			INSERT INTO c VALUES (30, 9) ON CONFLICT DO UPDATE SET p = excluded.p => ! foreign key violation
			UPDATE p SET id = id + 1 => 3
			SELECT * FROM c ORDER BY id => 10 2 | 11 2 | 20 3 | 30 NULL
			DELETE FROM p WHERE id = 2 => ! a row of table "g" still refers to (11)
			SELECT (SELECT count(*) FROM c), (SELECT count(a) FROM n) => 4 3
			UPDATE c SET id = 21 - id WHERE id < 12 => 2
			UPDATE p SET b = 'w' WHERE id = 3 => 1
			DELETE FROM g => 1
			DELETE FROM p WHERE id = 2 => 1
			SELECT * FROM c ORDER BY id => 20 3 | 30 NULL
			SELECT * FROM n ORDER BY a, b => 7 NULL | NULL z | NULL NULL | NULL NULL
			CREATE TABLE r (c INT REFERENCES c ON UPDATE RESTRICT)
			INSERT INTO r VALUES (20) => 1
			UPDATE c SET id = 50 - id => ! foreign key violation
			CREATE TABLE tree (id INT PRIMARY KEY, up INT REFERENCES tree ON DELETE CASCADE ON UPDATE CASCADE)
			INSERT INTO tree VALUES (3, 2), (2, 1), (1, 1), (4, NULL) => 4
			UPDATE tree SET id = id * 10 => 4
			SELECT * FROM tree ORDER BY id => 10 10 | 20 10 | 30 20 | 40 NULL
			INSERT INTO tree SELECT i, i - 1 FROM range(41, 400) t(i) => 359
			INSERT INTO tree SELECT i, 30 FROM range(1000, 6000) t(i) => 5000
			DELETE FROM tree WHERE id = 41 => 1
			SELECT count(*) FROM tree => 5004
			DELETE FROM tree WHERE id = 10 => 1
			SELECT * FROM tree => 40 NULL
			INSERT INTO p SELECT i, NULL, NULL FROM range(100, 5000) t(i) => 4900
			INSERT INTO c SELECT id, id FROM p WHERE id >= 100 => 4900
			DELETE FROM p => ! a row of table "r" still refers
			DELETE FROM r => 1
			DELETE FROM p => 4902
			SELECT * FROM c => 30 NULL`)
		d.checkIndexes()
	})
}

func (d *deployment) checkIndexes() {
	d.Helper()
	_, err := d.Check(d.ctx)
	check.OK(d, err)
}

func TestForeignKeysAndSchemaChanges(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.play(`
			CREATE TABLE c (p INT REFERENCES p) => ! unknown table "p"
			CREATE TABLE p (id INT PRIMARY KEY, u INT, s VARCHAR)
			CREATE TABLE c (p INT REFERENCES p (u)) => ! needs a key or a unique index
			CREATE TABLE c (p VARCHAR REFERENCES p) => ! column "p" is string
			CREATE TABLE c (p INT REFERENCES p (id, u)) => ! it has 1 columns, and refers to 2
			CREATE TABLE c (p INT NOT NULL REFERENCES p ON DELETE SET NULL) => ! can't be NULL
			CREATE TABLE c (p INT REFERENCES p ON DELETE SET DEFAULT) => ! NULL
			CREATE TABLE c (p INT)
			CREATE UNIQUE INDEX by_u ON p (u)
			INSERT INTO p VALUES (1, 5, 'a') => 1
			INSERT INTO c VALUES (5), (6), (NULL) => 3
			ALTER TABLE c ADD CONSTRAINT k FOREIGN KEY (p) REFERENCES p (u) => ! "k" refers to (6)
			DROP INDEX k ON c => ! no index
			INSERT INTO c VALUES (7) => 1
			DELETE FROM c WHERE p > 5 => 2
			ALTER TABLE c ADD CONSTRAINT k FOREIGN KEY (p) REFERENCES p (u)
			ALTER TABLE c ADD CONSTRAINT k FOREIGN KEY (p) REFERENCES p (u) => ! already exists
			DROP TABLE p => ! would break "k"
			DROP INDEX by_u => ! would break "k"
			DROP INDEX k => ! would break "k"
			ALTER TABLE c DROP p => ! foreign key "k" has it
			ALTER TABLE p RENAME TO q
			ALTER TABLE q RENAME u TO v
			ALTER TABLE c RENAME TO e
			ALTER TABLE e RENAME p TO q
			INSERT INTO e VALUES (5) => 1
			INSERT INTO e VALUES (6) => ! table "q" has no such row
			DELETE FROM q => ! table "e" still refers
			ALTER TABLE e DROP CONSTRAINT k
			ALTER TABLE e DROP CONSTRAINT IF EXISTS k
			ALTER TABLE e DROP CONSTRAINT k => ! no foreign key
			DELETE FROM q => 1
			CREATE TABLE self (id INT PRIMARY KEY, q INT REFERENCES q, up INT REFERENCES self)
			ALTER TABLE self RENAME TO me
			INSERT INTO me VALUES (1, NULL, 2) => ! table "me" has no such row
			DROP TABLE me
			DROP TABLE q`)
	})
}

func (d *deployment) family(actions string) {
	d.exec("CREATE TABLE p (id INT PRIMARY KEY, n INT, seen TIMESTAMP)")
	d.exec("CREATE TABLE c (id INT PRIMARY KEY, p INT REFERENCES p " + actions + ")")
	d.exec("INSERT INTO p SELECT i, 0, TIMESTAMP '2001-01-01' FROM range(1, 5) t(i)")
}

func TestForeignKeysHoldThroughTheGoAPI(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.family("ON DELETE CASCADE")
		d.exec("CREATE TABLE g (id INT PRIMARY KEY, c INT REFERENCES c)")
		check.OK(d, d.Update(d.ctx, func(tx *kivi.Txn) error {
			for id := range 8 {
				check.OK(d, tx.Insert("c", id, 1+id/2))
			}
			check.OK(d, tx.Put("g", 1, 5))
			check.Is(d, tx.Insert("c", 9, 9), kivi.ErrForeignKey)
			check.Is(d, tx.Put("c", 1, 9), kivi.ErrForeignKey)
			check.Is(d, tx.Set("c", []any{1}, map[string]any{"p": 9}), kivi.ErrForeignKey)
			check.Is(d, tx.Delete("p", 3), kivi.ErrForeignKey)
			check.Is(d, tx.DeleteRange("p", []any{2}, nil), kivi.ErrForeignKey)
			check.OK(d, tx.Put("p", 3, 1, nil))
			check.OK(d, tx.Add("p", []any{3}, "n", 1))
			check.OK(d, tx.DeleteRange("p", nil, []any{3}))
			check.Is(d, tx.Insert("c", 9, 1), kivi.ErrForeignKey)
			return tx.Delete("p", 4)
		}))
		d.play("SELECT c.*, n FROM c LEFT JOIN p ON p.id = c.p ORDER BY 1 => 4 3 2 | 5 3 2")
		for parent, want := range map[int]error{3: nil, 4: kivi.ErrForeignKey} {
			check.OK(d, d.View(d.ctx, func(tx *kivi.Txn) error {
				rows, err := tx.Query("SELECT 10 + i + ? * 1000 AS id, ? AS p FROM range(100) t(i)", parent, parent)
				check.OK(d, err)
				records := rows.Arrow()
				defer records.Release()
				_, err = d.Load(d.ctx, "c", records)
				check.Equal(d, errors.Is(err, want), true)
				return nil
			}))
		}
		d.play("SELECT count(*) FROM c => 102")
		d.checkIndexes()
	})
}

func TestForeignKeysSurviveBackupAndRestore(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.family("")
		d.exec("INSERT INTO c VALUES (1, 1)")
		backup, dir := d.TempDir(), d.TempDir()
		_, err := d.Backup(d.ctx, backup)
		check.OK(d, err)
		check.OK(d, engine.Restore(d.ctx, backup, dir))
		restored := &deployment{T: d.T, ctx: d.ctx}
		restored.DB, err = openEmbedded(dir, tiny)
		check.OK(d, err)
		restored.play(`
			DELETE FROM p => ! foreign key violation
			INSERT INTO c VALUES (2, 9) => ! foreign key violation
			INSERT INTO c VALUES (2, 2) => 1`)
		check.OK(d, restored.Close())
	})
}

func TestExpiryRunsTheActionsAndPassesOverParentsThatAreHeld(t *testing.T) {
	everywhere(t, func(s *config.Settings) { s.ExpireOnlyAtCompact = true }, func(d *deployment) {
		d.family("ON DELETE CASCADE")
		d.exec("CREATE TABLE holds (p INT REFERENCES p)")
		d.exec("INSERT INTO c VALUES (1, 1), (2, 2), (3, 3)")
		d.exec("INSERT INTO holds VALUES (2)")
		check.OK(d, d.SetExpiry(d.ctx, "p", kivi.Expiry{Column: "seen", After: time.Hour}))
		check.OK(d, d.Compact(d.ctx))
		d.play("SELECT p.id, c.id FROM p, c => 2 2")
	})
}

func (d *deployment) orphans() (n int64) {
	d.Helper()
	check.OK(d, d.View(d.ctx, func(tx *kivi.Txn) error {
		rows, err := collect(tx.Query("SELECT count(*) FROM c WHERE p IS NOT NULL AND p NOT IN (SELECT id FROM p)"))
		if err == nil {
			n = rows[0][0].(int64)
		}
		return err
	}))
	return n
}
