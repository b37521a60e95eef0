package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/node"
)

// audit compares all that a database has with the model.
func (r *runner) audit(db *kivi.DB) error {
	if err := r.auditSchemas(db); err != nil {
		return err
	}
	return db.View(r.ctx, func(view *kivi.Txn) error { return r.auditRows(view, r.model.Tables()...) })
}

// auditRows compares some tables, by their keys and by each index, with what the model has now.
func (r *runner) auditRows(view *kivi.Txn, tables ...*script.Table) error {
	tx := &txn{engine: view, model: r.model.Begin(r.model.Now())}
	defer tx.model.Rollback()
	for _, t := range tables {
		for _, x := range append([]script.Index{{}}, t.Indexes...) {
			if err := r.read(tx, &script.Step{Verb: script.Scan, Table: t, Index: x.Name}); err != nil {
				return fmt.Errorf("reading all of %s: %w", nameOf(t, x.Name), err)
			}
		}
	}
	return nil
}

func (r *runner) auditSchemas(db *kivi.DB) error {
	var want []kivi.Schema
	for _, t := range r.model.Tables() {
		want = append(want, t.Schema(r.started))
	}
	got, err := db.Tables(r.ctx)
	if err == nil && len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) {
		return fmt.Errorf("the tables are %v, and the model has %v", got, want)
	}
	return err
}

func (r *runner) check() error {
	_, err := r.harness.DB.Check(r.ctx)
	if r.harness.Down() && onlyUnavailable(err) {
		return nil
	}
	return err
}

// restart closes the database under its open transactions, and opens it again.
func (r *runner) restart(crash bool) error {
	if crash {
		if r.background.running() {
			r.counters.add("crash during "+string(r.background.verb), 1)
		}
		r.harness.CutPower()
	}
	err := cmp.Or(r.wait(), r.harness.Stop())
	if r.abandonTxns(); err != nil {
		return err
	}
	if err := r.harness.Start(r.ctx); err != nil {
		return err
	}
	return r.auditCopies()
}

// backup adds to the run's one backup, and audits a store restored from that.
func (r *runner) backup() (err error) {
	if r.tempDir == "" {
		if r.tempDir, err = newTempDir(); err != nil {
			return err
		}
	}
	return auditBackup(r.ctx, r.harness.DB, r.tempDir, r.audit)
}

func newTempDir() (string, error) {
	tempDir, err := os.MkdirTemp("", "kivi-fuzz-")
	if err != nil {
		return "", fmt.Errorf("%w: %w", errSetup, err)
	}
	return tempDir, nil
}

func auditBackup(ctx context.Context, source *kivi.DB, tempDir string, audit func(restored *kivi.DB) error) error {
	backup, restored := filepath.Join(tempDir, "backup"), filepath.Join(tempDir, "restored")
	if _, err := source.Backup(ctx, backup); err != nil {
		return fmt.Errorf("backing up: %w", err)
	}
	if err := engine.Restore(ctx, backup, restored); err != nil {
		return err
	}
	settings := config.Defaults(restored)
	settings.ExpireOnlyAtCompact = true
	db, err := node.OpenEmbedded(settings)
	if err == nil {
		_, err = db.Check(ctx)
		err = errors.Join(err, audit(db), db.Close(), os.RemoveAll(restored))
	}
	if err != nil {
		return fmt.Errorf("the restored store: %w", err)
	}
	return nil
}
