package fuzz

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/script"
)

func (p *player) create(t *script.Table) error {
	p.tables = append(p.tables, t)
	slices.SortFunc(p.tables, func(a, b *script.Table) int { return cmp.Compare(a.Name, b.Name) })
	return p.rig.DB.CreateTable(p.ctx, t.Schema)
}

// drop also checks that those who have written to the table can't commit.
func (p *player) drop(t *script.Table) error {
	err := p.wait()
	for _, tx := range p.open() {
		err = cmp.Or(err, p.resume(tx))
	}
	if err = cmp.Or(err, p.rig.DB.DropTable(p.ctx, t.Name)); err != nil {
		return err
	}
	p.tables = slices.DeleteFunc(p.tables, func(other *script.Table) bool { return other == t })
	for _, tx := range p.open() {
		if !tx.model.Wrote(t) {
			continue
		}
		tx.model.Rollback()
		if err := tx.commit(); !errors.Is(err, fault.ErrNoTable) && !errors.Is(err, kivi.ErrConflict) {
			return fmt.Errorf("committing %s, which has written to the table: %w", tx.began.Txn, expect(err, kivi.ErrConflict))
		}
		if err := p.begin(tx.began); err != nil {
			return err
		}
	}
	return p.audit(p.rig.DB)
}

// audit compares all that a database has with the model.
func (p *player) audit(db *kivi.DB) error {
	schemas, err := db.Tables(p.ctx)
	if err != nil {
		return err
	}
	if !slices.EqualFunc(schemas, p.tables, func(s kivi.Schema, t *script.Table) bool { return reflect.DeepEqual(s, t.Schema) }) {
		return fmt.Errorf("the tables are %v, which are not the %d that were created", schemas, len(p.tables))
	}
	tx := &txn{model: p.model.Begin(p.model.Now())}
	defer tx.model.Rollback()
	return db.View(p.ctx, func(view *kivi.Txn) error {
		tx.engine = view
		for _, t := range p.tables {
			if err := p.read(tx, &script.Step{Verb: script.Scan, Table: t}); err != nil {
				return fmt.Errorf("reading all of %s: %w", t.Name, err)
			}
		}
		return nil
	})
}

func (p *player) check() error {
	_, err := p.rig.DB.Check(p.ctx)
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
	return cmp.Or(p.audit(p.rig.DB), p.check())
}

// backup adds to the run's one backup, and audits a store restored from that.
func (p *player) backup() (err error) {
	if p.scratch == "" {
		if p.scratch, err = os.MkdirTemp("", "kivi-fuzz-"); err != nil {
			return fmt.Errorf("%w: %w", errSetup, err)
		}
	}
	backup, restored := filepath.Join(p.scratch, "backup"), filepath.Join(p.scratch, "restored")
	if _, err := p.rig.DB.Backup(p.ctx, backup); err != nil {
		return err
	}
	if err := engine.Restore(p.ctx, backup, restored); err != nil {
		return err
	}
	db, err := engine.Open(restored, engine.Options{})
	if err == nil {
		err = errors.Join(p.audit(db), db.Close(), os.RemoveAll(restored))
	}
	if err != nil {
		return fmt.Errorf("the restored store: %w", err)
	}
	return nil
}
