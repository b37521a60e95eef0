package fuzz

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

// chore is a step that runs in the background. Its err is set once done is closed.
type chore struct {
	verb script.Verb
	line int
	done chan struct{}
	err  error
}

func (c *chore) running() bool {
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

// upkeep plays a step that must change no answer, but for the rows that expire.
func (p *player) upkeep(s *script.Step) error {
	if err := p.wait(); err != nil {
		return err
	}
	if s.Index != "" && p.model.Table(s.Table.ID).Index(s.Index) == nil {
		// It was rightly refused.
		return nil
	}
	if s.Verb == script.Compact && slices.ContainsFunc(p.model.Tables(), func(t *script.Table) bool { return t.Expiry.Column != 0 }) {
		return p.expire(s)
	}
	if !s.Background {
		return p.maintain(s)
	}
	c := &chore{verb: s.Verb, line: s.Line, done: make(chan struct{})}
	p.chore = c
	p.rig.Engage(true)
	go func() {
		defer close(c.done)
		defer errs.Recover(&c.err)
		c.err = p.maintain(s)
	}()
	return nil
}

// expire is a compaction that deletes rows, and so never runs in the background.
func (p *player) expire(s *script.Step) error {
	for _, tx := range p.open() {
		if tx.model.Large() {
			if err := cmp.Or(p.rollback(tx), p.begin(tx.began)); err != nil {
				return err
			}
		}
	}
	p.tally.add("rows expired", p.model.Expire())
	return cmp.Or(p.maintain(s), p.audit(p.rig.DB))
}

// inTurn makes a commit, and has it applied, while the chore stands still.
func (p *player) inTurn(commit func() error) error {
	if p.chore == nil {
		return commit()
	}
	defer p.rig.Turn(p.chore.done)()
	if err := commit(); err != nil {
		return err
	}
	if p.chore.running() {
		p.tally.add("commit during "+string(p.chore.verb), 1)
	}
	return p.settle()
}

// settle waits until every commit is in its partitions, as taking a snapshot does.
func (p *player) settle() error {
	tx, err := p.rig.DB.Begin(p.ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	return tx.Rollback()
}

func (p *player) wait() error {
	c := p.chore
	if c == nil {
		return nil
	}
	p.chore = nil
	p.rig.Engage(false)
	p.rig.Turn(c.done)()
	if <-c.done; c.err != nil {
		return fmt.Errorf("the %s of line %d: %w", c.verb, c.line, c.err)
	}
	return nil
}

// maintain may run in the background, so it keeps away from the model.
func (p *player) maintain(s *script.Step) error {
	switch s.Verb {
	case script.Flush:
		if err := p.settle(); err != nil {
			return err
		}
		return p.rig.Flush(p.ctx)
	case script.Compact:
		return p.rig.DB.Compact(p.ctx)
	}
	before, err := p.partitions(s)
	if err != nil {
		return err
	}
	i := s.Partition % len(before)
	switch s.Verb {
	case script.Split:
		return p.split(s, before[i])
	case script.Merge:
		return p.merge(s, before, max(min(i, len(before)-2), 0))
	default:
		return p.move(s, before[i])
	}
}
