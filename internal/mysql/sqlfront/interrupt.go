//go:build gms_pure_go

package sqlfront

import (
	"context"
	"errors"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
)

// The context of a statement ends when it is killed, when its client goes, and when another of its goroutines fails.
// That must cost only the statement, but a call of a transaction can't be interrupted without ending all of it.

// grace is how long such a call may still take, in a transaction that is more than its statement.
const grace = time.Second

var errInterrupted = errors.New("the statement could be interrupted only with its whole transaction, which was rolled back")

// watch interrupts the call that is made before stop, if the statement's context ends. Short calls go without that.
func (tx *transaction) watch(ctx *sql.Context, long bool) (stop func() bool) {
	if !long && !tx.waits {
		return func() bool { return true }
	}
	if !tx.outlastsStatement() {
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

func (tx *transaction) outlastsStatement() bool { return tx.undoable && !tx.copying }

func (tx *transaction) interrupted() bool { return tx != nil && tx.lifetime.Err() != nil }

// interruption is the error of a transaction that was interrupted. Clients take only that of a deadlock to mean that one is over.
func (tx *transaction) interruption() error {
	if tx.outlastsStatement() {
		return deadlock(errInterrupted)
	}
	return context.Canceled
}
