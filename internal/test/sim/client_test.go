package sim

import (
	"context"
	"errors"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn"
)

// workload is clients that each read two rows of any tables, write both, and think.
type workload struct {
	clientsPerNode, rowsPerTable int
	think                        time.Duration
	// The shares of transactions that claim each key as they write it, and that wait to be seen everywhere.
	eager, strict float64
}

// client runs on its node, and dies with it.
type client struct {
	*process
	workload
	// step changes with all that it does.
	step hash
	// snapshot is its last one, and committed its last commit.
	snapshot, committed mvcc.Timestamp
}

func (p *process) startClients(load workload) {
	for i := range load.clientsPerNode {
		c := &client{process: p, workload: load, step: p.name.withText("client").with(uint64(i))}
		p.clients++
		go c.run()
	}
}

func (c *client) draw() hash {
	c.step = c.step.with(1)
	return c.step
}

// turn waits until the client runs alone, and reports whether it is still alive.
func (c *client) turn() bool {
	c.pause(0, c.draw())
	return !c.dead
}

// awaitLease comes before a call that would wait for the lease itself, and then race the other clients that this wakes.
func (c *client) awaitLease() (alive bool) {
	for !c.dead && !c.manager.Session.Leased() {
		_ = c.manager.Session.AwaitLease(c.ctx)
		c.turn()
	}
	return !c.dead
}

func (c *client) context() context.Context {
	// It must not end: a transaction would watch it, and wait for a mutex, which stops the virtual clock.
	return context.WithValue(context.Background(), callerKey{}, c.draw())
}

func (c *client) run() {
	for c.rest(c.think, c.draw()) && !c.closing {
		if len(c.doubts) > 0 {
			c.resolve()
		} else {
			c.transact(c.anyCell(), c.anyCell())
		}
	}
	c.turn()
	c.clients--
}

func (c *client) anyCell() cell {
	return cell{schema.TableID(1 + c.draw().below(len(c.nodes()))), int64(c.draw().below(c.rowsPerTable))}
}

// transact reports whether it has committed.
func (c *client) transact(cells ...cell) bool {
	options := backend.TxnOptions{Deferred: !c.draw().chance(c.eager), Strict: c.draw().chance(c.strict), After: c.committed}
	r, published := c.begin(), c.published
	tx, err := c.manager.Begin(c.context(), options)
	if err == nil {
		if r.snapshot, err = tx.Snapshot(); c.turn() && err == nil {
			c.checkSnapshot(r, published)
			err = c.work(tx, r, cells, !options.Deferred)
		}
		if c.dead || err != nil {
			tx.Rollback()
		} else {
			err = c.commit(tx, r)
		}
	}
	if !c.turn() {
		return false
	}
	if c.conclude(r, err); err == nil {
		if c.committed = r.commit; options.Strict {
			c.published = max(c.published, r.commit)
		}
	}
	return err == nil
}

func (c *client) checkSnapshot(r *record, published mvcc.Timestamp) {
	if r.snapshot < max(c.snapshot, c.committed) {
		c.violate("the snapshot of a client of node %d went back to %d", c.id, r.snapshot)
	}
	if r.snapshot < published {
		c.violate("node %d gave the snapshot %d after a strict commit at %d had returned", c.id, r.snapshot, published)
	}
	c.snapshot, c.newestRead = r.snapshot, max(c.newestRead, r.snapshot)
}

func (c *client) work(tx *txn.Txn, r *record, cells []cell, eager bool) error {
	for _, at := range cells {
		if _, again := r.read[at]; again {
			continue
		}
		table := c.layouts.Current().Table(at.table).Format
		found, err := tx.Get(table, at.key(), false)
		if !c.turn() || err != nil {
			return err
		}
		if r.read[at] = writerOf(found.Data); eager && !c.awaitLease() {
			return errDead
		}
		if err := tx.Put(table, at.key(), r.number.row()); !c.turn() || err != nil {
			return err
		}
	}
	return nil
}

func (c *client) commit(tx *txn.Txn, r *record) error {
	if c.layouts.Current().HasOffline() && !c.awaitLease() {
		tx.Rollback()
		return errDead
	}
	r.outcome, r.ticket = inDoubt, backend.Ticket{Name: mvcc.Ticket(r.number), Node: c.id, Revision: tx.Revision(), After: r.snapshot}
	tx.Name(r.ticket)
	commit, err := tx.Commit()
	if c.turn() {
		r.commit = commit
	}
	return err
}

func (c *client) conclude(r *record, err error) {
	c.note(hash(r.number).with(uint64(r.snapshot)).with(uint64(r.commit)).withText(classOf(err)))
	switch {
	case err == nil:
		r.outcome = committed
		c.seen.commits++
	case errors.Is(err, errs.ErrCommitUnknown):
		c.doubts = append(c.doubts, r)
	default:
		r.outcome = failed
		c.seen.refusals++
	}
}

// resolve asks what became of a commit whose answer was lost.
func (c *client) resolve() {
	r := c.doubts[0]
	c.doubts = c.doubts[1:]
	commit, err := c.manager.Tickets.Resolve(c.context(), r.ticket, func(ctx context.Context) error {
		return link{c.process, r.ticket.Node}.withdraw(ctx, r.ticket.Name)
	})
	if !c.turn() || err != nil {
		return
	}
	c.note(hash(r.number).with(uint64(commit)))
	c.seen.resolved++
	if r.outcome, r.commit = committed, commit; commit == 0 {
		r.outcome = failed
	}
}
