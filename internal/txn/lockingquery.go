package txn

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// lockingQuery is a run of a SELECT with FOR UPDATE. It runs the query with the keys of the locked tables as further columns, which gives
// the candidates, and claims those in order.
type lockingQuery struct {
	*statement
	*sqlparse.Lock
	// candidates has no LIMIT yet. Its plans are cached if text, the statement's, is set.
	candidates sqlparse.Query
	text       string
	tables     []lockedTable
	// readsOnce says that the query reads those tables only for the candidates.
	readsOnce bool
	// wanted counts the rows to claim. As in PostgreSQL, it includes the offset rows that are not returned.
	wanted, offset int
	// columns describes the result, once the query has run.
	columns []schema.Column
}

func (s *statement) newLockingQuery(q *sqlparse.Query, text string) (*lockingQuery, error) {
	if err := checkLockable(q); err != nil {
		return nil, err
	}
	sources, err := lockedSources(q)
	if err != nil {
		return nil, err
	}
	l := &lockingQuery{statement: s, Lock: q.Lock, text: text, readsOnce: readsOnce(q, sources)}
	l.candidates = sqlparse.Query{With: q.With, Recursive: q.Recursive, Select: new(*q.Select), OrderBy: q.OrderBy, At: q.At}
	var keys []sqlparse.Item
	for _, source := range sources {
		format, err := s.tx.Table(source.Name)
		if err != nil {
			return nil, source.At.Errorf("%w", err)
		}
		t := lockedTable{alias: source.name()}
		if t.Definition, err = s.tx.open(format); err != nil {
			return nil, err
		}
		for _, position := range slices.Backward(t.Key) {
			// The alias is one that no ORDER BY means.
			name := &sqlparse.Node{Kind: sqlparse.Name, Table: t.alias, Text: t.Columns[position].Name, At: source.At}
			keys = append(keys, sqlparse.Item{Node: name, Alias: "locked key " + strconv.Itoa(len(keys))})
		}
		t.fromEnd = len(keys)
		l.tables = append(l.tables, t)
	}
	slices.Reverse(keys)
	l.candidates.Select.Items = slices.Concat(q.Select.Items, keys)
	if l.offset, err = s.rowCount(q.Offset, 0); err != nil {
		return nil, err
	}
	l.wanted, err = s.rowCount(q.Limit, unlimited)
	l.wanted += l.offset
	return l, err
}

// run claims the rows of the query, and returns them.
func (l *lockingQuery) run() (_ []schema.Column, rows *spool, err error) {
	if err := l.tx.startClaiming(); err != nil {
		return nil, nil, err
	}
	if l.SkipLocked {
		rows, err = l.claimFree()
		return l.columns, rows, err
	}
	if l.tx.locking() && l.readsOnce {
		// The rows are first locked exclusively. Two transactions that began with shared locks on them could not both go on.
		rows, err = l.claimAll(true)
	}
	if err == nil {
		rows, err = l.claimAll(false)
	}
	return l.columns, rows, err
}

// read returns the first candidates, and a snapshot at or after which they were all read. With unprotected, the locked tables are read
// without locks, and do not join the read set.
func (l *lockingQuery) read(most int, unprotected bool) (*spool, mvcc.Timestamp, error) {
	q, r := new(l.candidates), &l.tx.reader
	if most < unlimited {
		q.Limit = &sqlparse.Node{Kind: sqlparse.Number, Text: strconv.Itoa(most), At: l.At}
	}
	for _, c := range slices.Backward(l.Common) {
		q = &sqlparse.Query{With: []*sqlparse.CommonTable{c.CommonTable}, Recursive: c.Recursive, Nested: q, At: q.At}
	}
	parsed := &sqlparse.Statement{Query: q}
	if l.text != "" {
		parsed.Text = fmt.Sprint(most, " candidates of ", l.text)
	}
	if unprotected {
		r.unprotected = l.tables
		defer func() { r.unprotected = nil }()
	}
	for {
		rows, began := l.newSpool(), r.snapshot.pin.Snapshot
		columns, err := l.collectStatement(parsed, rows)
		if r.snapshot.pin.Snapshot == began || l.tx.aborted != nil || !unprotected && !l.SkipLocked {
			l.columns = columns[:max(len(columns)-l.tables[len(l.tables)-1].fromEnd, 0)]
			return rows, began, err
		}
		// A lock has moved the snapshot, so what was read without locks may not fit together.
		rows.Close()
	}
}

// claimAll claims each candidate, and fails or waits if one is not free.
func (l *lockingQuery) claimAll(unprotected bool) (*spool, error) {
	candidates, _, err := l.read(l.wanted, unprotected)
	if err != nil {
		return nil, err
	}
	result := l.newResult()
	return result.rows, eachBatch(l.ctx, candidates, func(b *vector.Batch) error {
		var spans lock.Spans
		for _, t := range l.tables {
			for _, k := range t.keysIn(b) {
				spans = spans.Append(lock.KeySpan(t.ID, k))
			}
		}
		if err := l.tx.claimRead(spans); err != nil {
			return err
		}
		all := make([]int, b.Rows())
		for i := range all {
			all[i] = i
		}
		return result.add(b, all)
	})
}

// claimFree claims the first free candidates. If too many are not, it runs the query again for more.
func (l *lockingQuery) claimFree() (*spool, error) {
	// A row that was skipped is not offered again. It would displace one that has been claimed.
	skipped := map[string]bool{}
	for window := l.wanted + spareRows; ; window *= growth {
		candidates, snapshot, err := l.read(window, l.readsOnce)
		if err != nil {
			return nil, err
		}
		p, result, seen := picker{&l.tx.locks, l.tables[0].ID, snapshot}, l.newResult(), 0
		err = eachBatch(l.ctx, candidates, func(b *vector.Batch) error {
			seen += b.Rows()
			taken, err := p.pickExcept(l.tables[0].keysIn(b), l.wanted-result.claimed, skipped)
			if err != nil {
				return err
			}
			return result.add(b, taken)
		})
		if err != nil || result.claimed == l.wanted || seen < window {
			return result.rows, err
		}
		result.rows.Close()
	}
}

// lockedRows collects the result of a lockingQuery.
type lockedRows struct {
	query   *lockingQuery
	rows    *spool
	claimed int
}

func (l *lockingQuery) newResult() *lockedRows { return &lockedRows{query: l, rows: l.newSpool()} }

// add takes the claimed rows of a batch of candidates, by their positions among the live ones.
func (r *lockedRows) add(b *vector.Batch, positions []int) error {
	dropped := min(max(r.query.offset-r.claimed, 0), len(positions))
	if r.claimed += len(positions); dropped == len(positions) {
		return nil
	}
	return r.rows.add(liveRowsAt(b, r.query.columns, positions[dropped:]))
}
