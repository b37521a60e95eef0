package fuzz

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// accessPath is how a search reads the table.
type accessPath string

const (
	byKey   accessPath = "scan"
	byIndex accessPath = "scan by the index"
	byQuery accessPath = "query"
	// byGroupQuery has no bounds on the key, so it may be planned with the index.
	byGroupQuery accessPath = "query by group"
)

// search is a read of the rows in a range of keys and a range of groups. It comes in the order of the keys, or of the index.
type search struct {
	accessPath                    accessPath
	from, to, lowGroup, highGroup int64
	reverse                       bool
	// limit, unless it is zero, ends the search after that many rows. With stopsEarly, the engine is not told the limit.
	limit      int
	stopsEarly bool
}

// hit is a row that a search has given.
type hit struct {
	k int64
	v history.Value
}

func (s *session) anySearch(from, to int64) search {
	q := search{accessPath: pick(s.rng, byKey, byKey, byKey, byQuery, byQuery, byGroupQuery), from: from, to: to, highGroup: groups}
	if s.indexed && s.rng.IntN(4) == 0 {
		q.accessPath = byIndex
	}
	if q.accessPath == byIndex || q.accessPath == byGroupQuery {
		q.from, q.to = 0, s.keys
	}
	if q.accessPath != byKey && (q.accessPath != byQuery || s.rng.IntN(2) == 0) {
		q.lowGroup = s.rng.Int64N(groups)
		q.highGroup = q.lowGroup + 1 + s.rng.Int64N(2)
	}
	q.reverse, q.limit, q.stopsEarly = s.rng.IntN(2) == 0, pick(s.rng, 0, 0, 0, 1, 2, 5), s.rng.IntN(3) == 0
	return q
}

func (q search) String() string {
	text := fmt.Sprintf("a %s of keys %d to %d in groups %d to %d", q.accessPath, q.from, q.to-1, q.lowGroup, q.highGroup-1)
	if q.reverse {
		text += ", reversed"
	}
	if q.limit > 0 {
		text += fmt.Sprint(", up to row ", q.limit)
	}
	return text
}

func (q search) matches(h hit) bool {
	return h.v.Exists() && q.from <= h.k && h.k < q.to && q.lowGroup <= groupOf(h.v) && groupOf(h.v) < q.highGroup
}

func (q search) before(a, b hit) bool {
	order := cmp.Compare(a.k, b.k)
	if q.accessPath == byIndex {
		order = cmp.Or(cmp.Compare(groupOf(a.v), groupOf(b.v)), order)
	}
	return order != 0 && order > 0 == q.reverse
}

func (s *session) open(tx *kivi.Txn, q search) (*kivi.Rows, error) {
	r := kivi.Range{From: []any{q.from}, To: []any{q.to}, Reverse: q.reverse}
	if !q.stopsEarly {
		r.Limit = q.limit
	}
	if q.to == s.keys {
		r.To = nil
	}
	sql, args := "SELECT k, v FROM "+s.table+" WHERE g >= ? AND g < ?", []any{q.lowGroup, q.highGroup}
	switch q.accessPath {
	case byKey:
		return tx.Scan(s.table, r)
	case byIndex:
		r.Index, r.From, r.To = groupIndex, []any{q.lowGroup}, []any{q.highGroup}
		return tx.Scan(s.table, r)
	case byQuery:
		sql, args = sql+" AND k >= ? AND k < ?", append(args, q.from, q.to)
	}
	if sql += " ORDER BY k"; q.reverse {
		sql += " DESC"
	}
	if r.Limit > 0 {
		sql += fmt.Sprint(" LIMIT ", r.Limit)
	}
	return tx.Query(sql, args...)
}

// search records a read of each row that it finds. For every other key, it records that the key had no matching row.
func (s *session) search(tx *kivi.Txn, q search) (found []hit, _ error) {
	rows, err := s.open(tx, q)
	if err != nil {
		return nil, err
	}
	full := func() bool { return q.limit > 0 && len(found) == q.limit }
	for (!q.stopsEarly || !full()) && rows.Next() {
		h := hit{rows.Row().Int64(0), history.Value(rows.Row().Int64(1))}
		if full() || !q.matches(h) || len(found) > 0 && !q.before(found[len(found)-1], h) {
			return nil, fmt.Errorf("%w: %v gave the row %v after %v", errWrong, q, h, found)
		}
		found = append(found, h)
	}
	if err := cmp.Or(rows.Err(), rows.Close()); err != nil {
		return nil, err
	}
	s.counters.add("concurrent "+string(q.accessPath), 1)
	beyond := func(h hit) bool { return full() && q.before(found[q.limit-1], h) }
	passed := &history.Clue{Source: q.String(), Fits: func(k history.Key, v history.Value) bool {
		return !q.matches(hit{int64(k), v}) || beyond(hit{int64(k), v})
	}}
	for _, h := range found {
		s.note(history.Op{Key: history.Key(h.k), Value: h.v})
	}
	for k := q.from; k < q.to; k++ {
		given := slices.ContainsFunc(found, func(h hit) bool { return h.k == k })
		if !given && (q.accessPath == byIndex || !beyond(hit{k: k})) {
			s.note(history.Op{Key: history.Key(k), Clue: passed})
		}
	}
	return found, nil
}
