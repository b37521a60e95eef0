package tpcc

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// NewOrder is the kind of transaction that the benchmark counts.
const NewOrder = "NewOrder"

const payment = "Payment"

var (
	// errUnusedItem rolls back the one NewOrder in a hundred that is meant to.
	errUnusedItem = errors.New("the item number is not valid")
	errWrong      = errors.New("wrong answer")
)

// Workload is the transactions on one populated store, and an account of their commits.
type Workload struct {
	store Store
	scale Scale
	// now gives the time that is written in rows.
	now func() int64

	ordered, paid commits
	wrongAnswers  atomic.Int64
}

type commits struct{ sure, unknown atomic.Int64 }

func (c *commits) count(err error) {
	if err == nil {
		c.sure.Add(1)
	} else if errors.Is(err, kivi.ErrCommitUnknown) {
		c.unknown.Add(1)
	}
}

// NewWorkload takes a store that is as [Populate] has left it.
func NewWorkload(store Store, scale Scale) *Workload {
	return &Workload{store: store, scale: scale, now: func() int64 { return time.Now().UnixMicro() }}
}

// Replay runs so many transactions, which with their times are the same at each call. Stores that were equal are then equal again.
func (w *Workload) Replay(ctx context.Context, transactions int) (err error) {
	clock, at := w.now, int64(loadTime)
	defer func() { w.now = clock }()
	w.now = func() int64 {
		at += time.Minute.Microseconds()
		return at
	}
	run, client := w.Transaction(1), &drive.Client{Random: rand.New(rand.NewPCG(1, 2))}
	for i := 0; i < transactions && err == nil; i++ {
		_, err = run(ctx, client)
	}
	return err
}

// A terminal draws the input of a transaction, and returns the work, which can be repeated.
type terminal struct {
	random
	home int64
	now  func() int64
}

var mix = []struct {
	kind     string
	percent  int
	readOnly bool
	draw     func(terminal) func(Txn) error
}{
	{NewOrder, 45, false, terminal.newOrder},
	{payment, 43, false, terminal.payment},
	{"OrderStatus", 4, true, terminal.orderStatus},
	{"Delivery", 4, false, terminal.delivery},
	{"StockLevel", 4, true, terminal.stockLevel},
}

// Transaction returns a function that runs one transaction of the standard mix. Each client has a home warehouse, or several if there are
// more warehouses than clients.
func (w *Workload) Transaction(clients int) drive.Transaction {
	return func(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
		d, first := random{c.Random, w.scale}, int64(c.Number)%w.scale.Warehouses
		t := terminal{d, 1 + first + int64(clients)*d.between(0, (w.scale.Warehouses-1-first)/int64(clients)), w.now}
		chosen := 0
		for roll := d.IntN(100); roll >= mix[chosen].percent; chosen++ {
			roll -= mix[chosen].percent
		}
		kind, work, attempts := mix[chosen].kind, mix[chosen].draw(t), 0
		err := w.store.Run(ctx, mix[chosen].readOnly, func(tx Txn) error {
			attempts++
			return work(tx)
		})
		switch {
		case errors.Is(err, errUnusedItem):
			err = nil
		case errors.Is(err, errWrong):
			w.wrongAnswers.Add(1)
		case kind == NewOrder:
			w.ordered.count(err)
		case kind == payment:
			w.paid.count(err)
		}
		return drive.Outcome{Kind: kind, Aborts: max(attempts-1, 0)}, err
	}
}

// await makes the pending reads, and fails if one of the needed results lacks a row.
func await(tx Txn, needed ...*[]Row) error {
	if err := tx.Wait(); err != nil {
		return err
	}
	for _, rows := range needed {
		if len(*rows) == 0 || slices.ContainsFunc(*rows, func(r Row) bool { return r == nil }) {
			return fmt.Errorf("%w: a row is missing", errWrong)
		}
	}
	return nil
}
