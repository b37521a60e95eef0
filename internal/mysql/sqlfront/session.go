//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

// repeatFor is how long an autocommit statement is retried after conflicts.
const repeatFor = 2 * time.Second

// Session is a client's connection.
type Session struct {
	*sql.BaseSession
	front *Front
	right func() auth.Right

	// tx is nil until a statement needs a table.
	tx         *transaction
	savepoints []savepoint
	// lockedTables is nil unless LOCK TABLES is in effect.
	lockedTables *tableLocks
	// begun says that the client's transaction has used a table or a savepoint, even if tx has ended with its statement.
	begun atomic.Bool
	// savedDefaults has the variables as they were before a SET TRANSACTION, while that is in effect.
	savedDefaults map[string]any
	// lastCommit is the session's newest commit, which its later snapshots must include.
	lastCommit mvcc.Timestamp

	// settings is nil until it is needed after a change of a variable. prepared has the direct statements by their text.
	settings *settings
	prepared map[string]*direct

	// temporaries is nil until the session makes a temporary table.
	temporaries *temporaries
	// followsDatabase says that the client has not chosen collation_connection.
	followsDatabase bool
	// transcoded says that a string of the current command has been converted from latin1.
	transcoded bool

	// busy is locked during a statement. A statement with a cursor keeps running while the client sends other commands.
	busy      sync.Mutex
	statement statement
	// warned counts the warnings of the statement.
	warned atomic.Int64
}

// statement is what is known of the running statement.
type statement struct {
	inspected bool
	// tree is set if go-mysql-server runs it, and renames is the part of that which renames tables.
	tree    ast.Statement
	renames *ast.DDL
	// temporary says that it creates or drops a temporary table, and primary has the key that it declares.
	temporary, dropsTemporary bool
	primary                   []sql.IndexColumn
	// ignores says that it is a LOAD DATA with IGNORE.
	ignores bool
	// namesJSON says that it, or a view of it, may call a function of JSON.
	namesJSON bool
	// missing is the last table that it has not found, with its database.
	missing string
	// conversion is set while the engine copies a table to change a column.
	conversion *conversion
	// onlyReads says that it can't write, and forUpdate that it claims the rows that it reads.
	onlyReads, forUpdate bool
	// refusal is why it must not run, whatever the planner makes of it.
	refusal error
	// warnings are given once it runs, since the engine clears the session's after it has parsed.
	warnings []string
	// changes says that it is an UPDATE or a DELETE, and joins that it is a DELETE from a join.
	changes, joins bool
	// created is the table that it has made, which is dropped if it fails. altered says that it has changed a table.
	created string
	altered bool
	// newView is the query of a view that it creates, and views counts the SELECTs of the views that it has looked up.
	newView string
	views   int
	ids     insertIDs
	// setsUp says that it is a SET or a BEGIN, and snapshots that it is a BEGIN WITH CONSISTENT SNAPSHOT.
	setsUp, snapshots bool
	// mark is the length of the undo log at its start.
	mark int
	// abort is why the whole transaction has been rolled back. conflict says that it may be tried again.
	abort    error
	conflict bool
	// indirect is why it is not run directly, if that has been tried.
	indirect error
	// duplicate is the last that go-mysql-server has been told of.
	duplicate *duplicateError
	keys      keyState
	locks     lockState
	// irrevocable says that it has done something that a rollback does not undo.
	irrevocable bool
	// plain is a node that the engine is to build as it would by itself.
	plain sql.Node
	// conditions are its WHERE and ON clauses, and separatorBytes is the longest separator of a GROUP_CONCAT.
	conditions     []ast.Expr
	separatorBytes int
	// lineEnd ends the lines of the file that it loads, and lineBytes is the length of the current one so far.
	lineEnd   string
	lineBytes int
	// queries says that it is a SELECT, and result has its rows once it runs.
	queries bool
	result  *resultRows
	// hidden has what is known of the hidden keys of each table that it reads.
	hidden map[schema.TableID]*hiddenKeys
}

var (
	_ sql.TransactionSession    = (*Session)(nil)
	_ sql.LifecycleAwareSession = (*Session)(nil)
)

// NewSession returns a session whose right is looked up at each use.
func (f *Front) NewSession(base *sql.BaseSession, right func() auth.Right) *Session {
	return &Session{BaseSession: base, front: f, right: right, prepared: map[string]*direct{}}
}

func sessionOf(ctx *sql.Context) *Session { return ctx.Session.(*Session) }

// Statement runs a statement, and undoes it and closes its iterators if it fails, which the engine does not. run reports whether nothing
// has been sent to the client yet, in which case the statement may be retried.
func (s *Session) Statement(ctx context.Context, run func() (silent bool, _ error)) error {
	if !s.busy.TryLock() {
		return unsupported("a statement while a cursor is open")
	}
	defer s.busy.Unlock()
	if err := s.need(auth.Read, "connecting"); err != nil {
		s.leaveTransaction()
		return err
	}
	defer s.purgeTemporaries(ctx)
	var backoff wait.Backoff
	for start, autocommits, repeated := time.Now(), s.autocommits(), false; ; repeated = true {
		s.statement = statement{mark: s.tx.mark(), locks: lockState{needed: repeated}}
		s.warned.Store(0)
		silent, err := guarded(run)
		if s.restarts(silent) {
			s.finishIDs(false)
			continue
		}
		err = s.conclude(err)
		s.finishIDs(err == nil)
		if err != nil && s.statement.created != "" {
			_ = s.front.dropUnchecked(context.WithoutCancel(ctx), s.statement.created)
			s.temporaries.forget(s.statement.created)
		}
		if !autocommits || !silent || !s.statement.conflict || s.statement.irrevocable || repeated && time.Since(start) > repeatFor {
			return forClient(s.reworded(err))
		}
		if backoff.Wait(ctx, err) != nil {
			return err
		}
	}
}

// Prepare is Statement for a statement that is only planned. It leaves no transaction and no snapshot behind.
func (s *Session) Prepare(ctx context.Context, run func() error) error {
	return s.Statement(ctx, func() (bool, error) {
		if s.tx == nil {
			defer s.begun.Store(s.begun.Load())
			defer s.rollback()
			defer s.SetTransaction(s.GetTransaction())
		}
		return true, run()
	})
}

// Aborted returns why the running statement's transaction can't commit, if that is so.
func (s *Session) Aborted() error { return s.statement.abort }

func guarded(run func() (bool, error)) (_ bool, err error) {
	defer errs.Recover(&err)
	return run()
}

// conclude leaves the transaction as the next statement must find it: gone if it was aborted or was this statement's
// own, and otherwise without the writes of a statement that has failed.
func (s *Session) conclude(err error) error {
	if err == nil && s.statement.snapshots {
		_, err = s.open()
	}
	if s.tx.closeStreams(); err != nil && s.tx.interrupted() {
		_ = s.abort(s.tx.interruption())
	}
	if err != nil {
		s.checkFresh()
		err = cmp.Or(s.statement.refusal, s.statement.explain(err))
	}
	if s.tx != nil && s.tx.copying {
		s.rollback()
	}
	if err != nil && s.statement.abort == nil && !s.autocommits() {
		s.undoTo(s.statement.mark)
	}
	if s.tx != nil {
		s.tx.view, s.tx.fixed = 0, true
	}
	switch {
	case s.statement.abort != nil:
		s.leaveTransaction()
		return s.statement.abort
	case s.autocommits():
		// The engine has already committed the statement, if it succeeded.
		s.leaveTransaction()
	case s.tx != nil && s.tx.perStatement && !s.tx.holding:
		s.rollback()
	case s.tx != nil && len(s.savepoints) == 0:
		s.tx.undo = undoLog{}
	}
	return err
}

// autocommits reports whether each statement is its own transaction.
func (s *Session) autocommits() bool {
	return !s.GetIgnoreAutoCommit() && s.switchedOn(sql.AutoCommitSessionVar)
}

func (s *Session) switchedOn(variable string) bool {
	x, err := s.GetSessionVariable(nil, variable)
	return err == nil && x == int8(1)
}

// variableAliases has the variables that go by two names.
var variableAliases = map[string]string{
	"tx_isolation": "transaction_isolation", "transaction_isolation": "tx_isolation",
	"tx_read_only": "transaction_read_only", "transaction_read_only": "tx_read_only",
}

// SetSessionVariable implements sql.Session.
func (s *Session) SetSessionVariable(ctx *sql.Context, name string, x any) error {
	if err := checkVariable(ctx, name, x); err != nil {
		return err
	}
	s.settings, s.followsDatabase = nil, s.followsDatabase && !strings.EqualFold(name, connectionCollation)
	err := s.BaseSession.SetSessionVariable(ctx, name, x)
	if alias := variableAliases[strings.ToLower(name)]; alias != "" && err == nil {
		err = s.BaseSession.SetSessionVariable(ctx, alias, x)
	}
	return err
}

func (s *Session) need(right auth.Right, what string) error {
	if has := s.right(); has < right {
		return coded(fmt.Errorf("%w: %s needs a token with the right %s", errs.ErrDenied, what, right))
	}
	return nil
}

// CommandBegin implements sql.LifecycleAwareSession.
func (*Session) CommandBegin() error { return nil }

// CommandEnd implements sql.LifecycleAwareSession.
func (*Session) CommandEnd() {}

// SessionEnd implements sql.LifecycleAwareSession.
func (s *Session) SessionEnd() {
	s.busy.Lock()
	defer s.busy.Unlock()
	s.leaveTransaction()
	s.releaseTables()
	s.dropTemporaries()
}

// Status has the protocol's flags for the state of a session. Drivers decide by them whether to turn
// autocommit off, and whether a COMMIT or a ROLLBACK need be sent at all.
type Status uint16

const statusReadOnly Status = 0x2000

// InitialStatus returns the status of a session that would begin now.
func InitialStatus() Status {
	if _, on, _ := sql.SystemVariables.GetGlobal(sql.AutoCommitSessionVar); on == int8(1) {
		return mysql.ServerStatusAutocommit
	}
	return 0
}

// Status returns the session's flags. It may be called while the running statement produces rows.
func (s *Session) Status() (status Status) {
	autocommit := s.switchedOn(sql.AutoCommitSessionVar)
	if autocommit {
		status |= mysql.ServerStatusAutocommit
	}
	if s.GetIgnoreAutoCommit() || !autocommit && s.begun.Load() {
		status |= mysql.ServerInTransaction
		if s.readOnly() {
			status |= statusReadOnly
		}
	}
	return status
}
