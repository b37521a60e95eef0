package client

import (
	"errors"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk/backup"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

func TestTheBackupOfAClientOfProtocol1HasOnlyRows(t *testing.T) {
	ctx, dir, restored := t.Context(), t.TempDir(), t.TempDir()
	n, err := server.Start(ctx, server.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	check.OK(t, err)
	defer func() { check.OK(t, n.Close()) }()
	for _, sql := range []string{
		"CREATE TABLE t AS SELECT range AS id, 'x' AS gone FROM range(20000)", "ALTER TABLE t DROP gone",
		"ALTER TABLE t ADD n INT NOT NULL DEFAULT 5", "CREATE INDEX by_n ON t (n)", "UPDATE t SET n = 6 WHERE id = 7",
	} {
		_, err := n.DB().Exec(ctx, sql)
		check.OK(t, err)
	}
	partitions, err := n.DB().Partitions(ctx, "t")
	check.OK(t, errors.Join(err, n.DB().Split(ctx, partitions[0].ID)))
	r := &remote{nodeSelector: newNodeSelector([]string{n.Addr()}, Options{}, defaultTiming)}
	r.network, r.hello.Protocol = wire.NetworkOf(ctx), 1
	old := (*kivi.DB)(backend.NewHandle(r))
	defer func() { check.OK(t, old.Close()) }()
	for _, written := range []bool{true, false} {
		report, err := old.Backup(ctx, dir)
		check.OK(t, err)
		check.Equal(t, report.Written > 0, written)
	}

	made, err := backup.Open(dir)
	check.OK(t, err)
	for _, table := range made.Tables {
		for _, part := range table.Parts {
			check.Equal(t, part.Kind == backup.Summary || part.Kind == backup.Block, false)
		}
	}
	check.OK(t, errors.Join(made.Close(), engine.Restore(ctx, dir, restored)))
	db, err := engine.Open(restored, engine.Options{})
	check.OK(t, err)
	defer func() { check.OK(t, db.Close()) }()
	partitions, err = db.Partitions(ctx, "t")
	check.OK(t, err)
	check.Equal(t, len(partitions), 2)
	deleted, err := db.Exec(ctx, "DELETE FROM t WHERE n = 5")
	check.OK(t, err)
	check.Equal(t, deleted, 19999)
	_, err = db.Check(ctx)
	check.OK(t, err)
}
