package behaviour

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const (
	bookRows = 200
	// Entry e is the rows -e and farSide+e, so it is in both halves of the table.
	farSide = 1000
)

// book is a table in two partitions, and what became of each entry that was made in it.
type book struct {
	mu       sync.Mutex
	outcomes []error
}

// openBook puts the halves of the table "book" on two nodes, with rows in their trees and in their caches.
func (f *fleet) openBook(left, right *machine) *book {
	f.Helper()
	f.create("book", bookRows)
	check.OK(f, f.Compact(f.ctx))
	check.OK(f, f.Split(f.ctx, f.partitions("book")[0].ID))
	for i, m := range []*machine{left, right} {
		check.OK(f, f.Move(f.ctx, f.partitions("book")[i].ID, m.address))
	}
	b := new(book)
	b.mustEnter(f.deployment, 3)
	return b
}

// enter tries one entry, once.
func (b *book) enter(d *deployment) error {
	b.mu.Lock()
	b.outcomes = append(b.outcomes, kivi.ErrCommitUnknown)
	e := len(b.outcomes)
	b.mu.Unlock()
	tx, err := d.Begin(d.ctx, kivi.TxnOptions{})
	if err == nil {
		if err = errors.Join(tx.Put("book", -e, e), tx.Put("book", farSide+e, e)); err == nil {
			err = tx.Commit()
		} else {
			_ = tx.Rollback()
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.outcomes[e-1] = err
	return err
}

// mustEnter goes on through conflicts until so many entries are made, and visible.
func (b *book) mustEnter(d *deployment, count int) {
	d.Helper()
	d.eventually("commits", func() bool {
		if err := b.enter(d); err == nil {
			count--
		} else {
			check.Is(d, err, kivi.ErrConflict)
		}
		return count == 0
	})
	d.query("SELECT 1 FROM book LIMIT 0")
}

// keepEntering makes entries in the background, until stop has returned.
func (b *book) keepEntering(d *deployment, pause time.Duration) (stop func()) {
	stopped := make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for {
			_ = b.enter(d)
			select {
			case <-stopped:
				return
			case <-time.After(pause):
			}
		}
	})
	return sync.OnceFunc(func() {
		close(stopped)
		writer.Wait()
	})
}

// verify wants each acknowledged entry and no refused one. One in doubt is whole or absent, and must stay so.
func (b *book) verify(d *deployment) {
	d.Helper()
	// A strict commit is seen together with all that came before it, on whichever node.
	d.strictly(func(tx *kivi.Txn) error { return tx.Put("book", 0, 0) })
	b.compare(d)
}

func (b *book) compare(d *deployment) {
	d.Helper()
	found := map[int64]int64{}
	for _, row := range d.query("SELECT id, n FROM book") {
		found[row[0].(int64)] = row[1].(int64)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	want := map[int64]int64{}
	for id := range int64(bookRows) {
		want[id] = id
	}
	for i := range b.outcomes {
		e := int64(i + 1)
		if errors.Is(b.outcomes[i], kivi.ErrCommitUnknown) {
			if b.outcomes[i] = errors.New("it was absent before"); found[-e] == e {
				b.outcomes[i] = nil
			}
		}
		if made := b.outcomes[i] == nil; made != (found[-e] == e) || made != (found[farSide+e] == e) {
			d.Fatalf("entry %d has the outcome %v, and the values %d and %d", e, b.outcomes[i], found[-e], found[farSide+e])
		} else if made {
			want[-e], want[farSide+e] = e, e
		}
	}
	check.Equal(d, found, want)
}

// verifyCopies verifies each copy in its turn, by making it the owner, and wants so many of each partition.
func (b *book) verifyCopies(d *deployment, copies int) {
	d.Helper()
	d.eventually(fmt.Sprint(copies, " copies"), func() bool {
		return !slices.ContainsFunc(d.partitions("book"), func(p kivi.Partition) bool { return len(p.Replicas) != copies })
	})
	partitions := d.partitions("book")
	for turn := range copies {
		for _, p := range partitions {
			check.OK(d, d.Move(d.ctx, p.ID, p.Replicas[turn]))
		}
		b.verify(d)
	}
}
