package fuzz

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

// backgroundStep is a maintenance step that runs beside the next steps. err is set once done is closed.
type backgroundStep struct {
	verb script.Verb
	line int
	done chan struct{}
	err  error
}

func (c *backgroundStep) running() bool {
	if c == nil {
		return false
	}
	select {
	case <-c.done:
		return false
	default:
		return true
	}
}

// maintenance plays a step that must change no answer, except that it may delete expired rows.
func (r *runner) maintenance(s *script.Step) error {
	if err := r.wait(); err != nil {
		return err
	}
	if s.Index != "" && r.model.Table(s.Table.ID).Index(s.Index) == nil {
		// It was rightly refused.
		return nil
	}
	if s.Verb == script.Compact && slices.ContainsFunc(r.model.Tables(), func(t *script.Table) bool { return t.Expiry.Column != 0 }) {
		return r.expire(s)
	}
	if !s.Background {
		return r.maintain(s)
	}
	c := &backgroundStep{verb: s.Verb, line: s.Line, done: make(chan struct{})}
	r.background = c
	r.harness.Engage(true)
	go func() {
		defer close(c.done)
		defer errs.Recover(&c.err)
		c.err = r.maintain(s)
	}()
	return nil
}

// expire is a compaction that deletes rows, and so never runs in the background.
func (r *runner) expire(s *script.Step) error {
	for _, tx := range r.open() {
		if tx.model.ClaimsUnknown() {
			if err := cmp.Or(r.rollback(tx), r.begin(tx.began)); err != nil {
				return err
			}
		}
	}
	r.counters.add("rows expired", r.model.Expire())
	return cmp.Or(r.maintain(s), r.audit(r.harness.DB))
}

// inTurn makes a commit, and waits until it is applied, while the background step is paused.
func (r *runner) inTurn(commit func() error) error {
	if r.background == nil {
		return commit()
	}
	defer r.harness.Turn(r.background.done)()
	if err := commit(); err != nil {
		return err
	}
	if r.background.running() {
		r.counters.add("commit during "+string(r.background.verb), 1)
	}
	return r.awaitApplied()
}

// awaitApplied waits until every commit is in its partitions, as taking a snapshot does.
func (r *runner) awaitApplied() error {
	tx, err := r.harness.DB.Begin(r.ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	return tx.Rollback()
}

func (r *runner) wait() error {
	c := r.background
	if c == nil {
		return nil
	}
	r.background = nil
	r.harness.Engage(false)
	r.harness.Turn(c.done)()
	if <-c.done; c.err != nil {
		return fmt.Errorf("the %s of line %d: %w", c.verb, c.line, c.err)
	}
	return nil
}

// maintain may run in the background, so it keeps away from the model.
func (r *runner) maintain(s *script.Step) error {
	switch s.Verb {
	case script.Flush:
		if err := r.awaitApplied(); err != nil {
			return err
		}
		return r.harness.Flush(r.ctx)
	case script.Compact:
		return r.harness.DB.Compact(r.ctx)
	}
	before, err := r.partitions(s)
	if err != nil {
		return err
	}
	i := s.Partition % len(before)
	switch s.Verb {
	case script.Split:
		return r.split(s, before[i])
	case script.Merge:
		return r.merge(s, before, max(min(i, len(before)-2), 0))
	default:
		return r.move(s, before[i])
	}
}
