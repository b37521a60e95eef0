package fuzz

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

func (p *player) create(s *script.Step) error {
	if s.Rows != nil {
		return p.createLoaded(s)
	}
	p.model.Create(s.Table, false)
	return p.rig.DB.CreateTable(p.ctx, s.Table.Schema(p.started))
}

// drop also checks that those who have written to the table can't commit.
func (p *player) drop(t *script.Table) error {
	err := cmp.Or(p.wait(), p.decideAllBut(t))
	for _, tx := range p.open() {
		err = cmp.Or(err, p.resume(tx))
	}
	if err = cmp.Or(err, p.rig.DB.DropTable(p.ctx, t.Name)); err != nil {
		return err
	}
	p.model.Drop(t.ID)
	for _, tx := range p.open() {
		if tx.model.Wrote(t.ID) {
			err = cmp.Or(err, p.outdate(tx))
		}
	}
	return cmp.Or(err, p.audit(p.rig.DB))
}

// decideAllBut comes before a table changes. Until its snapshot a transaction may see either
// schema, so all take theirs, but for those that have written to the table and must fail.
func (p *player) decideAllBut(t *script.Table) (err error) {
	for _, tx := range p.open() {
		if !tx.model.Wrote(t.ID) {
			err = cmp.Or(err, p.decide(tx, t))
		}
	}
	return err
}

// outdate checks that a transaction can't commit what it has written for a table that is gone or has changed, and begins it anew.
func (p *player) outdate(tx *txn) error {
	tx.model.Rollback()
	if err := tx.commit(); !errors.Is(err, errs.ErrNoTable) && !errors.Is(err, kivi.ErrConflict) {
		return fmt.Errorf("committing %s, which has written to the table: %w", tx.began.Txn, expect(err, kivi.ErrConflict))
	}
	return p.begin(tx.began)
}

func (p *player) alter(s *script.Step) (err error) {
	t, c := p.model.Table(s.Table.ID), s.Change
	if c.Action == script.RenameTable || c.Action == script.DropIndex {
		// The step in the background goes by these names.
		err = p.wait()
	} else if c.Action == script.SetExpiry && p.chore != nil && p.chore.verb == script.Compact {
		err = p.wait()
	}
	if err = cmp.Or(err, p.decideAllBut(t)); err != nil {
		return err
	}
	outcome := p.inTurn(func() error { return p.change(t, c) })
	if c.Action == script.DropIndex && t.Index(c.Index.Name) == nil {
		if outcome == nil {
			return errors.New("it dropped an index that was refused")
		}
		return nil
	}
	if refusal := p.model.Alter(t.ID, c); refusal != nil {
		p.tally.add("alter index, refused", 1)
		outcome = expect(outcome, refusal)
	}
	p.tally.add("alter "+string(c.Action), 1)
	for _, tx := range p.open() {
		if tx.model.Undecided() {
			outcome = cmp.Or(outcome, p.outdate(tx))
		}
	}
	return cmp.Or(outcome, p.auditSchemas(p.rig.DB))
}

func (p *player) change(t *script.Table, c script.Change) error {
	switch db, next := p.rig.DB, t.Changed(c).Schema(p.started); c.Action {
	case script.AddColumn:
		return db.AddColumn(p.ctx, t.Name, c.Column.Column)
	case script.DropColumn:
		return db.DropColumn(p.ctx, t.Name, c.Column.Name)
	case script.RenameColumn:
		return db.RenameColumn(p.ctx, t.Name, c.Column.Name, c.Name)
	case script.RenameTable:
		return db.RenameTable(p.ctx, t.Name, c.Name)
	case script.AddIndex:
		return db.CreateIndex(p.ctx, t.Name, next.Indexes[len(next.Indexes)-1])
	case script.DropIndex:
		return db.DropIndex(p.ctx, t.Name, c.Index.Name)
	default:
		return db.SetExpiry(p.ctx, t.Name, next.Expiry)
	}
}
