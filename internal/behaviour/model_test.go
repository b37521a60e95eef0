package behaviour

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/check"
)

const modelKeys = 500

// model is snapshot isolation over one table of id and n, with interleaved transactions.
type model struct {
	*deployment
	rng  *rand.Rand
	rows map[int64]int64
	// commits counts commits, and changed has the last one of each key.
	commits int
	changed map[int64]int
	open    []*modelTxn
}

type modelTxn struct {
	*kivi.Txn
	snapshot int
	rows     map[int64]int64
	written  map[int64]bool
	// halfRead is a scan that is left open, and rest is what it has yet to give.
	halfRead *kivi.Rows
	rest     table
}

func (m *model) begin() *modelTxn {
	tx := &modelTxn{Txn: m.deployment.begin(), snapshot: m.commits, rows: maps.Clone(m.rows), written: map[int64]bool{}}
	m.open = append(m.open, tx)
	return tx
}

func (m *model) end(tx *modelTxn, commit bool) {
	if tx.halfRead != nil {
		check.Equal(m, m.all(tx.halfRead, nil), tx.rest)
	}
	m.open = slices.DeleteFunc(m.open, func(other *modelTxn) bool { return other == tx })
	if !commit {
		check.OK(m, tx.Rollback())
		return
	}
	check.OK(m, tx.Commit())
	m.commits++
	for id := range tx.written {
		n, live := tx.rows[id]
		if m.rows[id], m.changed[id] = n, m.commits; !live {
			delete(m.rows, id)
		}
	}
}

// write changes a run of keys, and ends the transaction at a conflict.
func (m *model) write(tx *modelTxn) {
	id, deletes := m.rng.Int64N(modelKeys), m.rng.IntN(4) == 0
	for range []int{1, 3, 40}[m.rng.IntN(3)] {
		id++
		lost := m.changed[id] > tx.snapshot || slices.ContainsFunc(m.open, func(other *modelTxn) bool { return other != tx && other.written[id] })
		var err error
		if deletes {
			delete(tx.rows, id)
			err = tx.Delete("t", id)
		} else {
			tx.rows[id] = id + m.rng.Int64N(50)
			err = tx.Put("t", id, tx.rows[id])
		}
		if lost {
			check.Is(m, err, kivi.ErrConflict)
			m.end(tx, false)
			return
		}
		check.OK(m, err)
		tx.written[id] = true
	}
}

func (tx *modelTxn) selected(keep func(id, n int64) bool) (rows table) {
	for _, id := range slices.Sorted(maps.Keys(tx.rows)) {
		if keep(id, tx.rows[id]) {
			rows = append(rows, []any{id, tx.rows[id]})
		}
	}
	return rows
}

func (m *model) read(tx *modelTxn) {
	from := m.rng.Int64N(modelKeys)
	to := from + m.rng.Int64N(modelKeys)
	row, err := tx.Get("t", from)
	if n, live := tx.rows[from]; live {
		check.OK(m, err)
		check.Equal(m, row.Int64(1), n)
	} else {
		check.Is(m, err, kivi.ErrNotFound)
	}

	matching := tx.selected(func(_, n int64) bool { return n >= from && n < to })
	check.Equal(m, m.all(tx.Query("SELECT * FROM t WHERE n >= ? AND n < ?", from, to)), matching)
	check.Equal(m, m.all(tx.Query("SELECT count(*) FROM t WHERE n >= ? AND n < ?", from, to)), ints(1, int64(len(matching))))

	r := kivi.Range{From: []any{from}, To: []any{to}, Reverse: m.rng.IntN(2) == 0, Limit: m.rng.IntN(2) * m.rng.IntN(200)}
	want := tx.selected(func(id, _ int64) bool { return id >= from && id < to })
	if r.Reverse {
		slices.Reverse(want)
	}
	if r.Limit > 0 && len(want) > r.Limit {
		want = want[:r.Limit]
	}
	rows, err := tx.Scan("t", r)
	if tx.halfRead == nil && len(want) > 1 && err == nil && rows.Next() {
		tx.halfRead, tx.rest = rows, want[1:]
	} else {
		check.Equal(m, m.all(rows, err), want)
	}
}

func (m *model) reshape() {
	partitions := m.partitions("t")
	i := m.rng.IntN(len(partitions))
	p := partitions[i]
	switch m.rng.IntN(6) {
	case 0, 1:
		m.split(p)
	case 2:
		if i+1 < len(partitions) {
			check.OK(m, m.Merge(m.ctx, p.ID))
			check.Equal(m, m.partitions("t")[i].To, partitions[i+1].To)
		}
	case 3, 4:
		check.OK(m, m.Move(m.ctx, p.ID, m.elsewhere(p)))
	default:
		check.OK(m, m.Compact(m.ctx))
	}
}

func (m *model) liveIn(p kivi.Partition) (count int) {
	for id := range m.rows {
		if (p.From == nil || id >= p.From[0].(int64)) && (p.To == nil || id < p.To[0].(int64)) {
			count++
		}
	}
	return count
}

func (m *model) split(p kivi.Partition) {
	err := m.Split(m.ctx, p.ID)
	if m.liveIn(p) < 2 {
		check.Is(m, err, nil, "fewer than two rows")
		return
	}
	check.OK(m, err)
	partitions := m.partitions("t")
	left := slices.IndexFunc(partitions, func(other kivi.Partition) bool { return other.ID == p.ID })
	if m.liveIn(partitions[left]) == 0 || m.liveIn(partitions[left+1]) == 0 || m.liveIn(partitions[left]) == m.liveIn(p) {
		m.Fatalf("%+v was split into %+v", p, partitions[left:left+2])
	}
}

func (m *model) step() {
	if len(m.open) == 0 || len(m.open) < 4 && m.rng.IntN(6) == 0 {
		m.begin()
	}
	// The first transaction is picked least, so that its snapshot grows old.
	tx := m.open[max(m.rng.IntN(len(m.open)), m.rng.IntN(len(m.open)))]
	switch choice := m.rng.IntN(20); {
	case choice < 7:
		m.write(tx)
	case choice < 12:
		m.read(tx)
	case choice < 17:
		m.end(tx, choice < 16)
	default:
		m.reshape()
	}
}

func TestInterleavedTransactionsAgreeWithAModel(t *testing.T) {
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			everywhere(t, tiny, func(d *deployment) {
				d.create("t", 0)
				m := &model{deployment: d, rng: rand.New(rand.NewPCG(seed, uint64(len(d.mode)))), rows: map[int64]int64{}, changed: map[int64]int{}}
				for range 600 {
					m.step()
				}
				for len(m.open) > 0 {
					m.end(m.open[0], true)
				}
				d.restart()
				check.Equal(d, d.query("SELECT * FROM t"), (&modelTxn{rows: m.rows}).selected(func(_, _ int64) bool { return true }))
			})
		})
	}
}
