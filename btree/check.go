package btree

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// mostDamage is the number of findings after which a check stops, since more would only repeat them.
const mostDamage = 20

// CheckReport accumulates the results of checking any number of trees.
type CheckReport struct {
	Leaves int64
	// Bytes has the size of the trees' blocks in each segment.
	Bytes map[block.SegmentID]int64
	// Damage has an ErrCorrupt for each damaged node.
	Damage []error
}

// Check reads every block of t from disk, bypassing the page cache, and verifies the invariants of a tree that holds keys. It records
// damage in the report, and returns an error only if it cannot continue.
func (t *Tree) Check(ctx context.Context, keys key.Range, report *CheckReport) error {
	if report.Bytes == nil {
		report.Bytes = map[block.SegmentID]int64{}
	}
	if t.empty() {
		return nil
	}
	keys.To = t.outsideHistory(keys.To)
	return checker{t, ctx, report}.check(&t.root, t.height, keys)
}

type checker struct {
	*Tree
	ctx    context.Context
	report *CheckReport
}

func (k checker) check(c *child, height int, keys key.Range) (err error) {
	if err := k.ctx.Err(); err != nil || len(k.report.Damage) >= mostDamage {
		return err
	}
	for _, ref := range c.blocks() {
		k.report.Bytes[ref.Segment] += int64(ref.Length)
	}
	switch {
	case !keys.Contains(c.first):
		err = k.broken(c, "its first key is out of order")
	case height < 0 && c.hot:
		err = k.checkLeaf(c, key.Only(c.hotKey()))
	case height < 0:
		err = k.checkLeaf(c, key.Range{From: c.first, To: keys.To})
	default:
		err = k.checkBranch(c, height, keys)
	}
	if errors.Is(err, errs.ErrCorrupt) {
		k.report.Damage = append(k.report.Damage, fmt.Errorf("table %q: %w", k.table.Name, err))
		return nil
	}
	return err
}

func (k checker) broken(c *child, what string) error {
	return k.forest.blocks.Corrupt(c.ref, errors.New(what))
}

func (k checker) checkBranch(c *child, height int, keys key.Range) error {
	b, _, err := k.readBranch(c)
	if err != nil {
		return err
	}
	sum := summarize(b.children, k.table)
	if !bytes.Equal(sum.first, c.first) || sum.rows != c.rows || sum.dead != c.dead || sum.bytes != c.bytes || sum.newest != c.newest ||
		sum.dirty != c.dirty || sum.hot != c.hot || sum.packed != c.packed {
		return k.broken(c, "its parent's summary is not that of its children")
	}
	stats := c.stats.decode(nil, k.table)
	for i := range b.children {
		for column, s := range b.children[i].stats.decode(nil, k.table) {
			own := stats[column]
			bounded := s.Min.IsNull() || covers(own, s.Min) && covers(own, s.Max)
			if !bounded || s.HasNull && !own.HasNull {
				return k.broken(c, "its statistics do not cover those of its children")
			}
		}
		if err := k.check(&b.children[i], height-1, keys.Intersect(b.bounds(i, i))); err != nil {
			return err
		}
	}
	return nil
}

func covers(s vector.Stats, v value.Value) bool {
	if v.IsNull() {
		return s.HasNull
	}
	return !s.Min.IsNull() && value.Compare(s.Min, v) <= 0 && value.Compare(v, s.Max) <= 0
}

func (k checker) checkLeaf(c *child, keys key.Range) error {
	l, err := k.readLeaf(c)
	if err != nil {
		return err
	}
	if k.report.Leaves++; c.striped {
		if right, err := k.checkStripes(c); err != nil || !right {
			return cmp.Or(err, k.broken(c, "the first keys of its stripes are wrong"))
		}
	}
	live := int64(l.liveRows())
	if c.history {
		if oldest, replaced := c.served(); c.newest >= replaced || l.Commit(l.Len-1) > oldest {
			return k.broken(c, "its versions are not those that its first key says")
		}
		live = 0
	}
	if len(c.deltas) == 0 && (live != c.rows || c.dirty != (live < int64(l.Len))) || len(c.deltas) > 0 && (!c.dirty || c.rows == 0 && live > 0) {
		return k.broken(c, "its parent miscounts its rows")
	}
	var previous, current []byte
	for i := range l.Len {
		previous, current = current, k.table.AppendKeyAt(previous[:0], l.Columns, i)
		order := bytes.Compare(previous, current)
		switch {
		case order > 0 || !keys.Contains(current):
			return k.broken(c, fmt.Sprintf("the key %s is out of order", key.Format(k.table.Table, current)))
		case l.isOlder(i) != (order == 0) || order == 0 && l.Commit(i) >= l.Commit(i-1):
			return k.broken(c, fmt.Sprintf("the versions of %s are out of order", key.Format(k.table.Table, current)))
		case l.Commit(i) > min(l.newest, c.newest):
			return k.broken(c, "a version is newer than its summary says")
		}
	}
	stats := c.stats.decode(nil, k.table)
	for column := range l.Columns {
		for i := range l.Len {
			if !l.isDeleted(i) && !k.table.Columns[column].Forgotten && !covers(stats[column], l.Columns[column].Value(i)) {
				return k.broken(c, fmt.Sprintf("the statistics of column %q miss a value", k.table.Columns[column].Name))
			}
		}
	}
	return nil
}
