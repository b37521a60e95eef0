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
func (p *player) audit(db *kivi.DB) error {
	if err := p.auditSchemas(db); err != nil {
		return err
	}
	return db.View(p.ctx, func(view *kivi.Txn) error { return p.auditRows(view, p.model.Tables()...) })
}

// auditRows compares some tables, by their keys and by each index, with what the model has now.
func (p *player) auditRows(view *kivi.Txn, tables ...*script.Table) error {
	tx := &txn{engine: view, model: p.model.Begin(p.model.Now())}
	defer tx.model.Rollback()
	for _, t := range tables {
		for _, x := range append([]script.Index{{}}, t.Indexes...) {
			if err := p.read(tx, &script.Step{Verb: script.Scan, Table: t, Index: x.Name}); err != nil {
				return fmt.Errorf("reading all of %s: %w", nameOf(t, x.Name), err)
			}
		}
	}
	return nil
}

func (p *player) auditSchemas(db *kivi.DB) error {
	var want []kivi.Schema
	for _, t := range p.model.Tables() {
		want = append(want, t.Schema(p.started))
	}
	got, err := db.Tables(p.ctx)
	if err == nil && len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) {
		return fmt.Errorf("the tables are %v, and the model has %v", got, want)
	}
	return err
}

func (p *player) check() error {
	_, err := p.rig.DB.Check(p.ctx)
	if p.rig.Down() && onlyUnavailable(err) {
		return nil
	}
	return err
}

// restart closes the database under its open transactions, and opens it again.
func (p *player) restart(crash bool) error {
	if crash {
		if p.chore.running() {
			p.tally.add("crash during "+string(p.chore.verb), 1)
		}
		p.rig.CutPower()
	}
	err := cmp.Or(p.wait(), p.rig.Stop())
	if p.abandonTxns(); err != nil {
		return err
	}
	if err := p.rig.Start(p.ctx); err != nil {
		return err
	}
	return p.auditCopies()
}

// backup adds to the run's one backup, and audits a store restored from that.
func (p *player) backup() (err error) {
	if p.scratch == "" {
		if p.scratch, err = newScratch(); err != nil {
			return err
		}
	}
	return auditBackup(p.ctx, p.rig.DB, p.scratch, p.audit)
}

func newScratch() (string, error) {
	scratch, err := os.MkdirTemp("", "kivi-fuzz-")
	if err != nil {
		return "", fmt.Errorf("%w: %w", errSetup, err)
	}
	return scratch, nil
}

func auditBackup(ctx context.Context, source *kivi.DB, scratch string, audit func(restored *kivi.DB) error) error {
	backup, restored := filepath.Join(scratch, "backup"), filepath.Join(scratch, "restored")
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
