//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// MySQL's errors that the protocol library has no name for.
const (
	codeDuringCommit  = 1180
	codeNoDefault     = 1364
	codeRecursiveView = 1462
	codeCheckViolated = 3819
)

var errFiles = mysql.NewSQLError(mysql.EROptionPreventsStatement, "", "statements can't read or write the server's files; use kivi import, or LOAD DATA LOCAL")

var (
	errIndexKind = unsupported("spatial, full-text, vector and partial indexes")
	errUsers     = unsupported("users and grants in SQL; use kivi credentials")
)

func unsupported(what string) error {
	return mysql.NewSQLError(mysql.ERNotSupportedYet, mysql.SSClientError, "KiVi does not support %s", what)
}

// retryable reports whether a transaction has failed in a way that another attempt may not.
func retryable(err error) bool {
	return errors.Is(err, errs.ErrConflict) || errors.Is(err, errs.ErrSnapshotTooOld) || errors.Is(err, errs.ErrNoTable)
}

// codes has the MySQL numbers of the KiVi errors that drivers tell apart, except conflicts.
var codes = []struct {
	class error
	code  int
}{
	{errs.ErrCommitUnknown, codeDuringCommit},
	{errs.ErrDuplicateKey, mysql.ERDupEntry},
	{errs.ErrForeignKey, codeIndexOfForeignKey},
	{errs.ErrNoTable, mysql.ERNoSuchTable},
	{errs.ErrDenied, mysql.ERSpecifiedAccessDenied},
	{errors.ErrUnsupported, mysql.ERNotSupportedYet},
	{context.Canceled, mysql.ERQueryInterrupted},
}

// states has the SQL states by which drivers choose their exceptions.
var states = map[int]string{
	mysql.ERDupEntry: mysql.SSDupKey, mysql.ERBadNullError: mysql.SSDupKey, mysql.ERLockDeadlock: mysql.SSLockDeadlock,
	mysql.ERNoSuchTable: "42S02", mysql.ERBadFieldError: "42S22", mysql.ERQueryInterrupted: "70100",
	mysql.ERNotSupportedYet: mysql.SSClientError, mysql.ERSpecifiedAccessDenied: mysql.SSClientError,
}

// coded gives a KiVi error its MySQL number. Other errors stay as they are, since the engine looks for its own kinds.
func coded(err error) error {
	for _, c := range codes {
		if errors.Is(err, c.class) {
			return mysql.NewSQLError(c.code, states[c.code], "%s", err.Error())
		}
	}
	return err
}

// engineError gives an error of KiVi's queries the number that it has in MySQL. One from a node is known only by its text.
func engineError(err error) error {
	if _, numbered := errors.AsType[*mysql.SQLError](err); numbered || err == nil {
		return err
	}
	switch text := err.Error(); {
	case strings.Contains(text, "overflow in") && strings.Contains(text, "the type decimal"):
		return errs.Unsupported("%s", text)
	case strings.Contains(text, "overflow in"):
		return sqlvalue.OutOfRange("BIGINT")
	default:
		return err
	}
}

// unnumbered has common errors that the engine sends as 1105, which JDBC takes for a fault of the connection.
// Only their text is left by then.
var unnumbered = []struct {
	text  *regexp.Regexp
	code  int
	state string
}{
	{madeBy("syntax error at position %v"), mysql.ERParseError, mysql.SSClientError},
	{madeBy("max nesting level reached at position %v"), codeStackOverrun, mysql.SSUnknownSQLState},
	{madeBy(sql.ErrCteRecursionLimitExceeded.Message), codeRecursionLimit, mysql.SSUnknownSQLState},
	{madeBy(context.Canceled.Error()), mysql.ERQueryInterrupted, "70100"},
	{madeBy(sql.ErrAmbiguousColumnName.Message), mysql.ERNonUniq, mysql.SSDupKey},
	{madeBy(sql.ErrForeignKeyDropIndex.Message), codeIndexOfForeignKey, mysql.SSUnknownSQLState},
	{madeBy(sql.ErrInsertIntoNonNullableDefaultNullColumn.Message), codeNoDefault, mysql.SSUnknownSQLState},
	{madeBy(types.ErrLengthBeyondLimit.Message), mysql.ERDataTooLong, "22001"},
	{madeBy(sql.ErrValueOutOfRange.Message), mysql.ERWarnDataOutOfRange, "22003"},
}

// madeBy matches what a format can print, with a group for each argument.
func madeBy(format string) *regexp.Regexp {
	verbs := strings.NewReplacer("%q", `"(.*)"`, "%s", "(.*)", "%v", "(.*)", "%d", "(.*)")
	return regexp.MustCompile("(?s)^" + verbs.Replace(regexp.QuoteMeta(format)) + "$")
}

var unknownFunction = regexp.MustCompile(`^function: '.*' not found`)

// explain replaces an error of go-mysql-server's with a better one that the statement has met.
func (s *statement) explain(err error) error {
	switch e, ok := errors.AsType[*mysql.SQLError](err); {
	case ok && e.Num == mysql.ERDupEntry && s.duplicate != nil:
		return s.duplicate
	case ok && s.keys.violation != nil && e.Num == s.keys.violation.Num:
		return s.keys.violation
	case ok && (strings.Contains(e.Message, sqlplan.AnyFunction) || strings.Contains(e.Message, sqlplan.AllFunction)) && s.indirect == nil && unknownFunction.MatchString(e.Message):
		return unsupported("ANY and ALL in a view or in an indirect statement")
	case ok && s.indirect != nil && unknownFunction.MatchString(e.Message):
		return coded(s.indirect)
	default:
		return err
	}
}

// forClient gives an error its MySQL number and SQL state, and removes any stack trace.
func forClient(err error) error {
	e, ok := errors.AsType[*mysql.SQLError](err)
	if !ok {
		return err
	}
	code, state := e.Num, cmp.Or(states[e.Num], e.State)
	message, _, _ := strings.Cut(e.Message, "\ngoroutine ")
	for _, u := range unnumbered {
		if code == mysql.ERUnknownError && u.text.MatchString(message) {
			code, state = u.code, u.state
		}
	}
	// A message may quote a value of any size.
	return mysql.NewSQLError(code, state, "%.4096s", message)
}

func deadlock(cause error) error {
	return mysql.NewSQLError(mysql.ERLockDeadlock, mysql.SSLockDeadlock, "%s; try restarting transaction", cause.Error())
}
