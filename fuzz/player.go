package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/kivi-engine/kivi/fuzz/internal/harness"
	"github.com/kivi-engine/kivi/fuzz/internal/model"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// player plays one script on the engine and on the model, side by side.
type player struct {
	ctx    context.Context
	config script.Config
	rig    *harness.Rig
	model  *model.Model
	tally  *tally

	// started is the time from which expiries are reckoned.
	started time.Time
	txns    map[string]*txn
	marks   map[string]mark
	// chore is the step that runs in the background, if any does.
	chore *chore
	// scratch is a real folder for backups, made at the first one.
	scratch string
}

// mark is a moment to travel back to.
type mark struct {
	time     time.Time
	snapshot *model.Snapshot
}

// failure is the step at which a script went wrong. One past the last is the audit that ends each run.
type failure struct {
	step  int
	cause error
}

// play returns nil if the script passes, or if ctx ends first.
func play(ctx context.Context, s *script.Script, counts *tally) *failure {
	step, err := watch(ctx, func(ctx context.Context, reached func(int) bool) (err error) {
		p := &player{
			ctx: ctx, config: s.Config, rig: harness.New(s.Config), model: model.New(leewayOf(s.Config)), tally: counts,
			started: time.Now(), txns: map[string]*txn{}, marks: map[string]mark{},
		}
		defer func() { err = cmp.Or(err, p.close()) }()
		if err := p.rig.Start(ctx); err != nil {
			return fmt.Errorf("%w: %w", errSetup, err)
		}
		for i := range s.Steps {
			if !reached(i) {
				return nil
			}
			if err := p.step(&s.Steps[i]); err != nil {
				return err
			}
			counts.operation(string(s.Steps[i].Verb))
		}
		reached(len(s.Steps))
		return p.finish()
	})
	if err == nil {
		return nil
	}
	return &failure{step, err}
}

func leewayOf(c script.Config) model.Leeway {
	// A transaction of this size goes to disk when others need the memory.
	const crowdedBytes = 128 << 10
	return model.Leeway{SpillBytes: min(cmp.Or(c.SpillBytes, crowdedBytes), crowdedBytes), Forgetful: c.MemoryBytes != 0}
}

func (p *player) step(s *script.Step) error {
	switch s.Verb {
	case script.Begin, script.Update, script.View, script.AsOf:
		return p.begin(s)
	case script.Create:
		return p.create(s)
	case script.Drop:
		return p.drop(p.model.Table(s.Table.ID))
	case script.Alter:
		return p.alter(s)
	case script.Load:
		return p.load(s)
	case script.Mark:
		p.mark(s.Mark)
		return nil
	case script.Flush, script.Compact, script.Split, script.Merge, script.Move:
		return p.upkeep(s)
	case script.Wait:
		return p.wait()
	case script.Reopen, script.Crash:
		return p.restart(s.Verb == script.Crash)
	case script.Stop:
		return p.stopNode(s)
	case script.Drain:
		return p.drainNode(s.Node)
	case script.Start:
		return p.startNode()
	case script.Check:
		return p.check()
	case script.Backup:
		return p.backup()
	default:
		return p.stepIn(p.txns[s.Txn], s)
	}
}

func (p *player) stepIn(tx *txn, s *script.Step) error {
	if tx == nil {
		// Its AsOf was rightly refused, or its node was stopped.
		return nil
	}
	if s.Table != nil {
		if s = tx.restate(s, p.model); s == nil {
			p.tally.add("step skipped, for its schema", 1)
			return nil
		}
		if s.Table != p.model.Table(s.Table.ID) {
			p.tally.add("step under an old schema", 1)
		}
	}
	switch s.Verb {
	case script.Get, script.Lock:
		return p.get(tx, s)
	case script.Insert, script.Put, script.Delete:
		return p.write(tx, s)
	case script.Set:
		return p.set(tx, s)
	case script.Erase:
		return p.erase(tx, s)
	case script.Scan, script.Query:
		return p.read(tx, s)
	case script.Resume:
		return p.resume(tx)
	case script.Commit:
		return p.commit(tx)
	default:
		return p.rollback(tx)
	}
}

func (p *player) mark(name string) {
	// Not every clock tells two instants of one millisecond apart.
	time.Sleep(time.Millisecond)
	p.marks[name] = mark{time.Now(), p.model.Now()}
	time.Sleep(time.Millisecond)
}

// finish checks what the steps have left open, and what they have stored.
func (p *player) finish() error {
	if err := p.wait(); err != nil {
		return err
	}
	for _, tx := range p.open() {
		if err := p.rollback(tx); err != nil {
			return err
		}
	}
	return p.auditCopies()
}

func (p *player) close() error {
	// Only a run that has failed or was stopped has anything left to wait for.
	_ = p.wait()
	p.abandonTxns()
	err := p.rig.Close()
	if p.scratch != "" {
		err = errors.Join(err, os.RemoveAll(p.scratch))
	}
	if err != nil {
		return fmt.Errorf("closing: %w", err)
	}
	return nil
}
