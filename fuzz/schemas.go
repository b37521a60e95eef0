package fuzz

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

func (r *runner) create(s *script.Step) error {
	if s.Rows != nil {
		return r.createLoaded(s)
	}
	r.model.Create(s.Table, false)
	return r.harness.DB.CreateTable(r.ctx, s.Table.Schema(r.started))
}

// drop also checks that the transactions which have written to the table can't commit.
func (r *runner) drop(t *script.Table) error {
	err := cmp.Or(r.wait(), r.pinSnapshots(t))
	for _, tx := range r.open() {
		err = cmp.Or(err, r.resume(tx))
	}
	if err = cmp.Or(err, r.harness.DB.DropTable(r.ctx, t.Name)); err != nil {
		return err
	}
	r.model.Drop(t.ID)
	for _, tx := range r.open() {
		if tx.model.Wrote(t.ID) {
			err = cmp.Or(err, r.expectStaleSchema(tx))
		}
	}
	return cmp.Or(err, r.audit(r.harness.DB))
}

// pinSnapshots is called before a table changes. A transaction without a snapshot may see either schema, so each takes its snapshot now,
// except those that have written to the table and must fail.
func (r *runner) pinSnapshots(t *script.Table) (err error) {
	for _, tx := range r.open() {
		if !tx.model.Wrote(t.ID) {
			err = cmp.Or(err, r.pinSnapshot(tx, t))
		}
	}
	return err
}

// expectStaleSchema checks that a transaction can't commit its writes to a dropped or altered table, and begins it again.
func (r *runner) expectStaleSchema(tx *txn) error {
	tx.model.Rollback()
	if err := tx.commit(); !errors.Is(err, errs.ErrNoTable) && !errors.Is(err, kivi.ErrConflict) {
		return fmt.Errorf("committing %s, which has written to the table: %w", tx.began.Txn, expect(err, kivi.ErrConflict))
	}
	return r.begin(tx.began)
}

func (r *runner) alter(s *script.Step) (err error) {
	t, c := r.model.Table(s.Table.ID), s.Change
	if c.Action == script.RenameTable || c.Action == script.DropIndex {
		// The step in the background goes by these names.
		err = r.wait()
	} else if c.Action == script.SetExpiry && r.background != nil && r.background.verb == script.Compact {
		err = r.wait()
	}
	if err = cmp.Or(err, r.pinSnapshots(t)); err != nil {
		return err
	}
	outcome := r.inTurn(func() error { return r.change(t, c) })
	if c.Action == script.DropIndex && t.Index(c.Index.Name) == nil {
		if outcome == nil {
			return errors.New("it dropped an index that was refused")
		}
		return nil
	}
	if refusal := r.model.Alter(t.ID, c); refusal != nil {
		r.counters.add("alter index, refused", 1)
		outcome = expect(outcome, refusal)
	}
	r.counters.add("alter "+string(c.Action), 1)
	for _, tx := range r.open() {
		if tx.model.SnapshotPending() {
			outcome = cmp.Or(outcome, r.expectStaleSchema(tx))
		}
	}
	return cmp.Or(outcome, r.auditSchemas(r.harness.DB))
}

func (r *runner) change(t *script.Table, c script.Change) error {
	switch db, next := r.harness.DB, t.Changed(c).Schema(r.started); c.Action {
	case script.AddColumn:
		return db.AddColumn(r.ctx, t.Name, c.Column.Column)
	case script.DropColumn:
		return db.DropColumn(r.ctx, t.Name, c.Column.Name)
	case script.RenameColumn:
		return db.RenameColumn(r.ctx, t.Name, c.Column.Name, c.Name)
	case script.RenameTable:
		return db.RenameTable(r.ctx, t.Name, c.Name)
	case script.AddIndex:
		return db.CreateIndex(r.ctx, t.Name, next.Indexes[len(next.Indexes)-1])
	case script.DropIndex:
		return db.DropIndex(r.ctx, t.Name, c.Index.Name)
	default:
		return db.SetExpiry(r.ctx, t.Name, next.Expiry)
	}
}
