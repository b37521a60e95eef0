//go:build gms_pure_go

package sqlfront

import (
	"context"
	"errors"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/fault"
)

// codeDuringCommit is an error of MySQL that the protocol library has no name for.
const codeDuringCommit = 1180

var errFiles = mysql.NewSQLError(mysql.EROptionPreventsStatement, "", "statements can't read or write the server's files; use kivi import, or LOAD DATA LOCAL")

var (
	errIndexKind = unsupported("spatial, full-text, vector and partial indexes")
	errUsers     = unsupported("users and grants in SQL; use kivi credentials")
)

func unsupported(what string) error {
	return mysql.NewSQLError(mysql.ERNotSupportedYet, mysql.SSClientError, "KiVi does not support %s", what)
}

// retryable reports whether a transaction has failed in a way that another try need not.
func retryable(err error) bool {
	return errors.Is(err, fault.ErrConflict) || errors.Is(err, fault.ErrSnapshotTooOld) || errors.Is(err, fault.ErrNoTable)
}

// codes has the errors of KiVi that drivers tell apart, but for conflicts.
var codes = []struct {
	class error
	code  int
}{
	{fault.ErrCommitUnknown, codeDuringCommit},
	{fault.ErrDuplicateKey, mysql.ERDupEntry},
	{fault.ErrNoTable, mysql.ERNoSuchTable},
	{fault.ErrDenied, mysql.ERSpecifiedAccessDenied},
	{errors.ErrUnsupported, mysql.ERNotSupportedYet},
	{context.Canceled, mysql.ERQueryInterrupted},
}

// states has the SQL states by which drivers choose their exceptions.
var states = map[int]string{
	mysql.ERDupEntry: mysql.SSDupKey, mysql.ERBadNullError: mysql.SSDupKey, mysql.ERLockDeadlock: mysql.SSLockDeadlock,
	mysql.ERNoSuchTable: "42S02", mysql.ERBadFieldError: "42S22",
	mysql.ERNotSupportedYet: mysql.SSClientError, mysql.ERSpecifiedAccessDenied: mysql.SSClientError,
}

// coded gives an error of KiVi its number. Others stay as they are, since the engine looks for its own kinds.
func coded(err error) error {
	for _, c := range codes {
		if errors.Is(err, c.class) {
			return mysql.NewSQLError(c.code, states[c.code], "%s", err.Error())
		}
	}
	return err
}

// stated gives an error that goes to a client the state of its number.
func stated(err error) error {
	if e, ok := errors.AsType[*mysql.SQLError](err); ok && states[e.Num] != "" && e.State != states[e.Num] {
		return mysql.NewSQLError(e.Num, states[e.Num], "%s", e.Message)
	}
	return numbered(err)
}

func deadlock(cause error) error {
	return mysql.NewSQLError(mysql.ERLockDeadlock, mysql.SSLockDeadlock, "%s; try restarting transaction", cause.Error())
}
