package model

import (
	"errors"
	"maps"
	"math"
	"math/big"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// amounts is what a transaction adds to a row, by the position of the column. The amount of several calls need not fit an int64.
type amounts map[int]*big.Int

// committedAdd is the amounts of one commit.
type committedAdd struct {
	amounts
	commit int
}

// The reasons to refuse an add. The engine's error must have the same words.
var (
	errIndexed  = errors.New("it is in the index")
	errNull     = errors.New("it is NULL")
	errOverflow = errors.New("would overflow")
)

// plus returns a number with an amount added, and whether its type can hold that.
func plus(v value.Value, amount *big.Int) (_ value.Value, fits bool) {
	least, greatest := int64(math.MinInt64), int64(math.MaxInt64)
	if v.Kind == value.Decimal {
		least, greatest = -value.MaxDecimal, value.MaxDecimal
	}
	sum := new(big.Int).Add(big.NewInt(v.Int), amount)
	v.Int = sum.Int64()
	return v, sum.IsInt64() && least <= v.Int && v.Int <= greatest
}

// Sum returns the row that the transaction sees after an add, or why the add is refused.
func (tx *Txn) Sum(t *script.Table, key script.Row, column script.ID, amount value.Value) (_ script.Row, refusal error) {
	if slices.ContainsFunc(t.Indexes, func(x script.Index) bool { return slices.Contains(x.Columns, column) }) {
		return nil, errIndexed
	}
	row, position := slices.Clone(tx.Get(t, key)), t.Position(column)
	if row == nil {
		return nil, kivi.ErrNotFound
	}
	if row[position].IsNull() {
		return nil, errNull
	}
	var fits bool
	if row[position], fits = plus(row[position], big.NewInt(amount.Int)); !fits {
		return nil, errOverflow
	}
	return row, nil
}

// Replaced reports whether the transaction has written a row by anything but an add. A further add is then an ordinary write.
func (tx *Txn) Replaced(t *script.Table, key script.Row) bool { return tx.replaces(cellOf(t.ID, key)) }

func (tx *Txn) replaces(c cell) bool {
	_, written := tx.writes[c]
	return written && tx.added[c] == nil
}

// Add makes an add that Sum does not refuse, to a row that is not Replaced.
func (tx *Txn) Add(t *script.Table, key script.Row, column script.ID, amount value.Value) {
	c, position, total := cellOf(t.ID, key), t.Position(column), big.NewInt(amount.Int)
	all := amounts{}
	if maps.Copy(all, tx.added[c]); all[position] != nil {
		total.Add(total, all[position])
	}
	row, _ := tx.Sum(t, key, column, amount)
	e := effects{c: {key, row}}
	tx.keep(t, e)
	// The engine counts the row of an add twice.
	all[position], tx.added[c], tx.bytes = total, all, tx.bytes+e.weight(t)
}

// AddVerdict judges an Add that has just been made. It claims nothing, unless it has become an ordinary write.
func (tx *Txn) AddVerdict(t *script.Table, key script.Row) Verdict {
	if tx.deferred || !tx.Large() {
		return MustPass
	}
	return min(tx.claim(cellOf(t.ID, key), key), MayConflict)
}

// commutes reports whether the transaction has only added to a key, and has not locked it.
func (tx *Txn) commutes(c cell) bool {
	_, locked := tx.locks[c]
	return tx.added[c] != nil && !locked
}

// claimToAdd is claim for a key that commutes. It is lost to the adds since the snapshot only if those in one direction, with its own, may
// overflow. A large transaction may have turned its adds into ordinary writes.
func (tx *Txn) claimToAdd(c cell, own record) Verdict {
	last := tx.m.changed[c]
	if tx.missed(last.replaced) {
		return MustConflict
	}
	for position, amount := range tx.added[c] {
		others := new(big.Int)
		for _, add := range last.adds {
			if other := add.amounts[position]; other != nil && tx.missed(add.commit) && other.Sign() < 0 == (amount.Sign() < 0) {
				others.Add(others, other)
			}
		}
		if _, fits := plus(own.row[position], others); !fits {
			return MustConflict
		}
	}
	if tx.Large() && tx.missed(last.commit) {
		return max(MayConflict, tx.contested(c, own.key))
	}
	return tx.contested(c, own.key)
}

// rebase applies the adds to the newest rows, in place of those of the snapshot. It returns how many of them others have added to since.
func (tx *Txn) rebase() (shared int) {
	for c, all := range tx.added {
		own, records := tx.writes[c], tx.m.now.tables[c.space].records
		i, _ := search(records, own.key)
		own.row = slices.Clone(records[i].row)
		for position, amount := range all {
			own.row[position], _ = plus(own.row[position], amount)
		}
		if tx.writes[c] = own; tx.missed(tx.m.changed[c].commit) {
			shared++
		}
	}
	return shared
}
