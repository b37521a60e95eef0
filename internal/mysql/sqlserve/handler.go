//go:build gms_pure_go

package sqlserve

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strconv"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/mysql/sqlfront"
)

// handler runs each statement of the engine's handler as a statement of its session.
type handler struct {
	mysql.Handler
	server *Server
}

func (s *Server) clientOf(c *mysql.Conn) *client {
	found, _ := s.clients.Load(c.ConnectionID)
	return found.(*client)
}

func (h handler) NewConnection(c *mysql.Conn) {
	h.server.clients.Store(c.ConnectionID, h.server.newClient(c))
	h.Handler.NewConnection(c)
}

func (h handler) ConnectionClosed(c *mysql.Conn) {
	own := h.server.clientOf(c)
	if own.session != nil {
		own.session.Disconnect()
	}
	h.Handler.ConnectionClosed(c)
	own.loginTimer.Stop()
	own.endTurn()
	h.server.clients.Delete(c.ConnectionID)
}

// newSession is also called for a connection that has been refused, as that is closed.
func (s *Server) newSession(ctx context.Context, c *mysql.Conn, address string) (sql.Session, error) {
	who, admitted := c.UserData.(caller)
	if !admitted {
		who.right = func() auth.Right { return auth.Anyone }
	}
	host, _, _ := net.SplitHostPort(c.RemoteAddr().String())
	base := sql.NewBaseSessionWithClientServer(address, sql.Client{User: who.name, Address: host, Capabilities: c.Capabilities}, c.ConnectionID)
	base.SetCurrentDatabase(sqlfront.DatabaseName)
	own := s.clientOf(c)
	own.loginTimer.Stop()
	own.session = s.front.NewSession(base, who.right)
	own.setStatus(own.session.Status())
	return own.session, own.session.Greet(sql.NewContext(ctx, sql.WithSession(own.session)), sql.CollationID(c.CharacterSet))
}

// ComInitDB chooses kivi for a client that names none.
func (h handler) ComInitDB(c *mysql.Conn, name string) error {
	if err := h.Handler.ComInitDB(c, cmp.Or(name, sqlfront.DatabaseName)); err != nil {
		return sqlfront.Reworded(sql.CastSQLError(err))
	}
	return nil
}

// statement runs a command as a statement of the session, and gives run the function that sends results.
func (h handler) statement(ctx context.Context, c *mysql.Conn, text string, send mysql.ResultSpoolFn, run func(context.Context, mysql.ResultSpoolFn) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	own := h.server.clientOf(c)
	stopWatching := own.wire.watch(cancel)
	defer stopWatching()
	session := own.session
	defer func() { own.setStatus(session.Status()) }()
	ctx, finish := h.server.front.Track(ctx)
	ctx, finishInTime := session.LimitTime(ctx, text)
	if sendAsIs := send; session.WantsLatin1() {
		send = func(result *sqltypes.Result, more bool) error { return sendAsIs(sqlfront.EncodeLatin1(result), more) }
	}
	return finish(finishInTime(session.Statement(ctx, func() (bool, error) {
		silent := true
		err := run(ctx, func(result *sqltypes.Result, more bool) error {
			// From now on, a write notices that the client has gone, and a client with a cursor sends commands.
			if silent {
				stopWatching()
				own.setStatus(session.Status())
				if own.applyStatus(); more {
					c.StatusFlags |= mysql.ServerMoreResultsExists
				}
			}
			silent = false
			// While it sends many rows, another goroutine of the engine is still using the session.
			if len(result.Rows) > 1 {
				defer session.Sent(len(result.Rows))
				return send(result, more)
			}
			// The engine may have overlooked a failed commit.
			if err := session.Aborted(); err != nil {
				return err
			}
			dropShortInfo(result)
			result.InsertID = session.InsertID(result.InsertID)
			return send(result, more)
		})
		return silent, err
	})))
}

// WarningCount is the library's last call before it ends a result, and so the place to set that packet's flags.
func (h handler) WarningCount(c *mysql.Conn) uint16 {
	own := h.server.clientOf(c)
	own.applyStatus()
	if own.fetching && c.StatusFlags&mysql.ServerCursorLastRowSent == 0 {
		c.StatusFlags |= mysql.ServerCursorExists
	}
	return h.Handler.WarningCount(c)
}

// run runs a request directly if it can be, and otherwise calls indirect.
func (h handler) run(ctx context.Context, c *mysql.Conn, r sqlfront.Request, send mysql.ResultSpoolFn, indirect func() (string, error)) (rest string, err error) {
	if !sqlfront.MayRun(r.Text) {
		return indirect()
	}
	err = h.listed(ctx, c, r.Text, func(ctx *sql.Context) (err error) {
		rest, err = h.server.clientOf(c).session.Run(ctx, r, send)
		return err
	})
	if errors.Is(err, sqlfront.ErrIndirect) {
		return indirect()
	}
	return rest, err
}

// listed calls run as a process that SHOW PROCESSLIST shows and KILL ends.
func (h handler) listed(ctx context.Context, c *mysql.Conn, text string, run func(*sql.Context) error) error {
	own, err := h.server.inner.SessionManager().NewContextWithQuery(ctx, c, text)
	if err == nil {
		own, err = own.ProcessList.BeginQuery(own, text)
	}
	if err != nil {
		return err
	}
	defer own.ProcessList.EndQuery(own)
	if err = run(own); err == nil || errors.Is(err, sqlfront.ErrIndirect) {
		return err
	}
	if numbered, ok := errors.AsType[*mysql.SQLError](err); ok {
		return numbered
	}
	return sql.CastSQLError(err)
}

func (h handler) ComQuery(ctx context.Context, c *mysql.Conn, query string, send mysql.ResultSpoolFn) error {
	query = h.server.clientOf(c).session.Respell(query)
	return h.statement(ctx, c, query, send, func(ctx context.Context, send mysql.ResultSpoolFn) error {
		_, err := h.run(ctx, c, sqlfront.Request{Text: query}, send, func() (string, error) { return "", h.Handler.ComQuery(ctx, c, query, send) })
		return err
	})
}

func (h handler) ComMultiQuery(ctx context.Context, c *mysql.Conn, query string, send mysql.ResultSpoolFn) (rest string, _ error) {
	own := h.server.clientOf(c)
	if query != own.rest {
		query = own.session.Respell(query)
	}
	defer func() { own.rest = rest }()
	err := h.statement(ctx, c, query, send, func(ctx context.Context, send mysql.ResultSpoolFn) (err error) {
		rest, err = h.run(ctx, c, sqlfront.Request{Text: query, Several: true}, send, func() (string, error) { return h.Handler.ComMultiQuery(ctx, c, query, send) })
		return err
	})
	if err != nil {
		// The protocol would go on to the next statement.
		return "", err
	}
	return rest, nil
}

func (h handler) ComPrepare(ctx context.Context, c *mysql.Conn, query string, prepare *mysql.PrepareData) (fields []*querypb.Field, _ error) {
	session := h.server.clientOf(c).session
	err := session.Prepare(ctx, func() error {
		err := sqlfront.ErrIndirect
		if sqlfront.MayRun(query) {
			err = h.listed(ctx, c, query, func(ctx *sql.Context) (err error) {
				fields, err = session.Describe(ctx, query, int(prepare.ParamsCount))
				return err
			})
		}
		if errors.Is(err, sqlfront.ErrIndirect) {
			fields, err = h.Handler.ComPrepare(ctx, c, query, prepare)
		}
		return err
	})
	if err != nil {
		// The client never learns its id, and so cannot close it.
		delete(c.PrepareData, prepare.StatementID)
	}
	return fields, err
}

func (h handler) ComStmtExecute(ctx context.Context, c *mysql.Conn, prepare *mysql.PrepareData, send func(*sqltypes.Result) error) error {
	for _, bound := range prepare.BindVars {
		if err := h.server.clientOf(c).session.AdmitParameter(bound.GetValue()); err != nil {
			return err
		}
	}
	sqlfront.MendTimes(prepare.BindVars, prepare.ParamsType)
	h.server.clientOf(c).session.DecodeParameters(prepare.BindVars, func(name string) bool {
		number, _ := strconv.Atoi(name[1:])
		return sqltypes.IsText(querypb.Type(prepare.ParamsType[number-1]))
	})
	return h.statement(ctx, c, prepare.PrepareStmt, func(result *sqltypes.Result, _ bool) error { return send(result) }, func(ctx context.Context, send mysql.ResultSpoolFn) error {
		_, err := h.run(ctx, c, sqlfront.Request{Text: prepare.PrepareStmt, Prepared: true, Args: prepare.BindVars, Types: prepare.ParamsType}, send, func() (string, error) {
			return "", h.Handler.ComStmtExecute(ctx, c, prepare, func(result *sqltypes.Result) error { return send(result, false) })
		})
		return err
	})
}

// dropShortInfo spares a client a malformed packet. The protocol library sends a '#' where the length of the remark belongs.
func dropShortInfo(result *sqltypes.Result) {
	if result != nil && len(result.Info) < '#' {
		result.Info = ""
	}
}
