package txn

import (
	"cmp"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// enforce must follow the statement's last write.
func (s *statement) enforce() error {
	e := &s.enforcer
	for len(e.actions) > 0 {
		t := e.actions[0]
		e.actions[0], e.actions, e.open, e.updates = nil, e.actions[1:], nil, t.updates+1
		if err := s.act(t); err != nil {
			return err
		}
	}
	for _, t := range e.checks {
		if err := t.each(s, func(chunk []pair) error { return s.check(t, chunk) }); err != nil {
			return err
		}
	}
	return nil
}

// act finds all the children before it changes one, so that none follows a parent which has only just got its values.
func (s *statement) act(t *task) error {
	r, child := &s.tx.reader, t.link.Child.Definition
	var changes pairs
	err := t.each(s, eachPair(func(prefix, parent []byte) error {
		if t.rule == schema.Restrict {
			return r.refuseChildren(t.link, prefix, true)
		}
		return r.eachChild(t.link, prefix, 0, func(k []byte) error {
			old, err := r.getToWrite(child, k)
			switch {
			case old == nil:
				return cmp.Or(err, errIndexDiffers(child, t.link.Child.Index))
			case t.rule == schema.Cascade && parent == nil:
				s.enforcer.updates = 0
				return changes.add(s, old, nil)
			case t.updates > mostCascadedUpdates:
				return fmt.Errorf("table %q, foreign key %q: %w: an update has cascaded %d times", child.Name, t.link.Name, errs.ErrTooLarge, mostCascadedUpdates)
			default:
				return changes.add(s, old, t.link.Following(old, parent))
			}
		})
	}))
	w := rowWriter{tx: s.tx, table: child, statement: s}
	chunks := chunker{flush: w.apply}
	if err == nil {
		err = changes.each(s, eachPair(func(old, data []byte) error { return chunks.add(rowChange{old, data}) }))
	}
	if err == nil {
		err = chunks.finish()
	}
	if err != nil {
		return err
	}
	return w.finish()
}

func (s *statement) check(t *task, chunk []pair) error {
	r := &s.tx.reader
	defer func() { r.prefetched = nil }()
	if len(chunk) > 1 && !r.locking() && r.layouts.Current().Clustered {
		var keys lock.Spans
		for _, p := range chunk {
			keys = keys.Append(lock.KeySpan(t.link.parents.ID, p[1]))
		}
		if err := r.prefetch(keys); err != nil {
			return err
		}
	}
	return eachPair(func(prefix, k []byte) error {
		if found, err := r.hasParent(t.link, k); found || err != nil {
			return err
		}
		return r.refuseChildren(t.link, prefix, t.referenced)
	})(chunk)
}
