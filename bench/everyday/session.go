//go:build linux

package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"hash/maphash"
	"strings"

	"github.com/kivi-engine/kivi"
)

// digest stands for a sequence of values.
type digest uint64

var seed = maphash.MakeSeed()

func (d *digest) addInt(n int64) { *d = (*d+1)*0x100000001b3 ^ digest(n) }

func (d *digest) addText(s string) { d.addInt(int64(maphash.String(seed, s))) }

// addRow adds the digest of a row's values. The order of the rows counts only if the query has asked for one.
func (d *digest) addRow(values digest, ordered bool) {
	if ordered {
		d.addInt(int64(values))
	} else {
		*d += values
	}
}

// statement is a text that both engines take.
type statement struct {
	text string
	// results has a letter for each column of a query: i for an integer, and s for a string or bytes. It is empty for a write.
	results string
}

func (s statement) ordered() bool { return strings.Contains(s.text, "ORDER BY") }

// session is one way into an engine, for one goroutine.
type session interface {
	// run adds every value of a query, or the number of rows that a write has changed, to answers. Outside of transact, it commits.
	run(s statement, answers *digest, args ...any) error
	transact(work func() error) error
}

// ownAPI is a session with package kivi.
type ownAPI struct {
	ctx context.Context
	db  *kivi.DB
	tx  *kivi.Txn
}

func (o *ownAPI) transact(work func() error) error {
	defer func() { o.tx = nil }()
	return o.db.Update(o.ctx, func(tx *kivi.Txn) error {
		o.tx = tx
		return work()
	})
}

func (o *ownAPI) run(s statement, answers *digest, args ...any) error {
	if o.tx != nil {
		return s.runIn(o.tx, answers, args)
	}
	return o.db.Run(o.ctx, kivi.TxnOptions{ReadOnly: s.results != ""}, func(tx *kivi.Txn) error { return s.runIn(tx, answers, args) })
}

func (s statement) runIn(tx *kivi.Txn, answers *digest, args []any) error {
	if s.results == "" {
		changed, err := tx.Exec(s.text, args...)
		answers.addInt(changed)
		return err
	}
	rows, err := tx.Query(s.text, args...)
	if err != nil {
		return err
	}
	return s.read(rows, answers)
}

func (s statement) read(rows *kivi.Rows, answers *digest) error {
	ordered := s.ordered()
	for rows.Next() {
		row, values := rows.Row(), digest(0)
		for i := range len(s.results) {
			if s.results[i] == 'i' {
				values.addInt(row.Int64(i))
			} else {
				values.addText(row.Text(i))
			}
		}
		answers.addRow(values, ordered)
	}
	return rows.Err()
}

// standardAPI is a session with package database/sql. It prepares each statement once.
type standardAPI struct {
	ctx      context.Context
	db       *sql.DB
	prepared map[string]*prepared
	// inTx has the statements that tx has used.
	tx   *sql.Tx
	inTx map[*prepared]*sql.Stmt
}

// prepared is a statement with the variables that its rows are scanned into.
type prepared struct {
	*sql.Stmt
	targets []any
}

func (d *standardAPI) transact(work func() error) (err error) {
	if d.tx, err = d.db.BeginTx(d.ctx, nil); err != nil {
		return err
	}
	defer func() { d.tx, d.inTx = nil, nil }()
	d.inTx = map[*prepared]*sql.Stmt{}
	if err := work(); err != nil {
		return errors.Join(err, d.tx.Rollback())
	}
	return d.tx.Commit()
}

func (d *standardAPI) prepare(s statement) (_ *sql.Stmt, targets []any, err error) {
	p := d.prepared[s.text]
	if p == nil {
		p = new(prepared)
		if p.Stmt, err = d.db.PrepareContext(d.ctx, s.text); err != nil {
			return nil, nil, err
		}
		for _, kind := range s.results {
			if kind == 'i' {
				p.targets = append(p.targets, new(int64))
			} else {
				p.targets = append(p.targets, new(string))
			}
		}
		d.prepared[s.text] = p
	}
	if d.tx != nil && d.inTx[p] == nil {
		d.inTx[p] = d.tx.StmtContext(d.ctx, p.Stmt)
	}
	return cmp.Or(d.inTx[p], p.Stmt), p.targets, nil
}

func (d *standardAPI) run(s statement, answers *digest, args ...any) error {
	stmt, targets, err := d.prepare(s)
	if err != nil {
		return err
	}
	if s.results == "" {
		result, err := stmt.ExecContext(d.ctx, args...)
		if err != nil {
			return err
		}
		changed, err := result.RowsAffected()
		answers.addInt(changed)
		return err
	}
	rows, err := stmt.QueryContext(d.ctx, args...)
	if err != nil {
		return err
	}
	ordered := s.ordered()
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return errors.Join(err, rows.Close())
		}
		var values digest
		for _, target := range targets {
			switch v := target.(type) {
			case *int64:
				values.addInt(*v)
			case *string:
				values.addText(*v)
			}
		}
		answers.addRow(values, ordered)
	}
	return rows.Err()
}

// inBatches calls operation for the numbers in [from, to), in transactions of so many.
func inBatches(s session, size, from, to int, operation func(i int) error) (err error) {
	for ; from < to && err == nil; from += size {
		err = s.transact(func() (err error) {
			for i := from; i < min(from+size, to) && err == nil; i++ {
				err = operation(i)
			}
			return err
		})
	}
	return err
}
