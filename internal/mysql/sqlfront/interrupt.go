//go:build gms_pure_go

package sqlfront

import (
	"context"
	"errors"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
)

// The context of a statement ends when it is killed, when its client leaves, and when another of its goroutines fails. That should end only
// the statement, but a call of a transaction can't be interrupted without ending the whole transaction.

// grace is how long a call may still take after its statement has ended, in a transaction of several statements.
const grace = time.Second

var errInterrupted = errors.New("the statement could be interrupted only with its whole transaction, which was rolled back")

// watch interrupts the transaction if the statement's context ends before stop is called. Short calls that can't wait are not watched.
func (tx *transaction) watch(ctx *sql.Context, long bool) (stop func() bool) {
	if tx.watched = ctx; !long && !tx.waits {
		return func() bool { return true }
	}
	if !tx.outlivesStatement() {
		return context.AfterFunc(ctx.Context, tx.cancel)
	}
	returned := make(chan struct{})
	forget := context.AfterFunc(ctx.Context, func() {
		select {
		case <-returned:
		case <-time.After(grace):
			tx.cancel()
		}
	})
	return func() bool {
		close(returned)
		return forget()
	}
}

func (tx *transaction) outlivesStatement() bool { return tx.undoable && !tx.copying }

func (tx *transaction) interrupted() bool { return tx != nil && tx.lifetime.Err() != nil }

// interruption is the error of an interrupted transaction. It is a deadlock error, since clients take no other to mean that the transaction
// is over.
func (tx *transaction) interruption() error {
	if tx.outlivesStatement() {
		return deadlock(errInterrupted)
	}
	return context.Canceled
}
