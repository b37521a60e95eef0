package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type execCommand struct {
	SQL *string `arg:"" optional:"" help:"Statements, with semicolons between them. Default: a prompt, or the statements on standard input."`
	dbFlag
	Format *render.Format `enum:"table,csv,jsonl" xor:"format" placeholder:"FORMAT" help:"How rows are shown: one of ${enum}. Default: table."`
	JSON   bool           `xor:"format" help:"The same as --format jsonl."`
}

func (execCommand) Help() string {
	return "Each statement commits by itself, unless it stands between BEGIN and COMMIT. A directory is created if need be.\n\n" + examples(
		`kivi exec "CREATE TABLE notes (id BIGINT PRIMARY KEY, text VARCHAR)" --db data`,
		`kivi exec "UPDATE orders SET amount = 0 WHERE id = 3 RETURNING *" --db data`,
		`kivi exec --db data`,
	)
}

func (e execCommand) Run(ctx context.Context, c *console) error {
	format := queryCommand{Format: e.Format, JSON: e.JSON}.format()
	return e.withAnyDB(ctx, engine.Options{}, func(db *kivi.DB) (err error) {
		s := &session{db: db, options: render.Options{Format: format, Terminal: isTerminal(c.stdout)}, console: c, writes: true}
		prompts := e.SQL == nil && isTerminal(c.stdin)
		switch s.quiet = !prompts; {
		case prompts:
			err = s.promptOn(ctx, c.stdin.(*os.File))
		case e.SQL != nil:
			err = s.runScript(ctx, strings.NewReader(*e.SQL))
		default:
			err = s.runScript(ctx, c.stdin)
		}
		if s.open != nil {
			err = cmp.Or(errors.Join(err, s.endTransaction((*kivi.Txn).Rollback)), errors.New("there was no COMMIT, so the transaction was rolled back"))
		}
		return err
	})
}

// openTransaction is a transaction between BEGIN and its end. Cancelling one of its statements cancels all of it.
type openTransaction struct {
	*kivi.Txn
	cancel context.CancelFunc
}

// exec runs a statement of kivi exec.
func (s *session) exec(ctx context.Context, sql string) error {
	if s.open != nil {
		defer context.AfterFunc(ctx, s.open.cancel)()
	}
	if sqlparse.StartsWith(sql, "BEGIN", "START", "COMMIT", "END", "ROLLBACK", "ABORT") {
		return s.control(ctx, sql)
	}
	parsed, err := sqlparse.Parse(ctx, sql)
	if err != nil {
		return err
	}
	if parsed.Definition != nil && s.open != nil {
		return errors.New("CREATE, ALTER and DROP are not part of any transaction; put them before BEGIN or after COMMIT")
	}
	var changed int64
	switch hasRows := parsed.Query != nil || parsed.Explain || parsed.Write != nil && parsed.Write.Returning != nil; {
	case hasRows && s.open != nil:
		return s.show(s.stdout, s.open.Txn, sql)
	case hasRows && parsed.Writes():
		return s.writeAndShow(ctx, sql)
	case hasRows:
		return s.query(ctx, sql)
	case s.open != nil:
		changed, err = s.open.Exec(sql)
	default:
		changed, err = s.db.Exec(ctx, sql)
	}
	if err != nil || parsed.Write == nil && parsed.Definition.Query == nil {
		return err
	}
	return s.showCount(changed)
}

func (s *session) showCount(changed int64) error {
	text := english.Plural(int(changed), "row", "") + " changed"
	switch s.options.Format {
	case render.JSONL:
		return s.say(`{"Count":%d}`, changed)
	case render.CSV:
		// The output is for rows alone.
		_, err := fmt.Fprintln(s.stderr, text)
		return err
	default:
		return s.say("%s", text)
	}
}

var transactionControl = regexp.MustCompile(`^\w+(?: TRANSACTION| WORK)?` +
	`( ISOLATION LEVEL (?:SERIALIZABLE|SNAPSHOT|REPEATABLE READ|READ COMMITTED|READ UNCOMMITTED),?)?( READ ONLY| READ WRITE)?$`)

// control starts or ends a transaction. Snapshot isolation serves every level below SERIALIZABLE.
func (s *session) control(ctx context.Context, sql string) error {
	switch parts := transactionControl.FindStringSubmatch(strings.ToUpper(strings.Join(strings.Fields(sql), " "))); {
	case parts != nil && sqlparse.StartsWith(sql, "BEGIN", "START"):
		options := kivi.TxnOptions{ReadOnly: parts[2] == " READ ONLY"}
		if strings.Contains(parts[1], "SERIALIZABLE") {
			options.Isolation = kivi.Serializable
		}
		return s.begin(ctx, options)
	case parts == nil || parts[1]+parts[2] != "":
		return errors.New("syntax error: expected BEGIN [ISOLATION LEVEL SERIALIZABLE] [READ ONLY], COMMIT or ROLLBACK, and then a semicolon")
	case sqlparse.StartsWith(sql, "COMMIT", "END"):
		return s.endTransaction((*kivi.Txn).Commit)
	default:
		return s.endTransaction((*kivi.Txn).Rollback)
	}
}

func (s *session) begin(ctx context.Context, options kivi.TxnOptions) error {
	if s.open != nil {
		return errors.New("a transaction is already open; end it with COMMIT or ROLLBACK")
	}
	// The transaction outlasts this statement.
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, cancel)()
	tx, err := s.db.Begin(lasting, options)
	if err != nil {
		cancel()
		return err
	}
	s.open = &openTransaction{tx, cancel}
	return nil
}

func (s *session) endTransaction(end func(*kivi.Txn) error) error {
	open := s.open
	if open == nil {
		return errors.New("no transaction is open; start one with BEGIN")
	}
	defer open.cancel()
	s.open = nil
	return end(open.Txn)
}

// writeAndShow keeps the rows of a write in a temporary file, and shows them once it has committed.
func (s *session) writeAndShow(ctx context.Context, sql string) (err error) {
	kept, err := os.CreateTemp("", "kivi-exec-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, kept.Close(), os.Remove(kept.Name())) }()
	var size int64
	err = s.db.Update(ctx, func(tx *kivi.Txn) (err error) {
		w := io.NewOffsetWriter(kept, 0)
		if err = s.show(w, tx, sql); err == nil {
			size, err = w.Seek(0, io.SeekCurrent)
		}
		return err
	})
	if err == nil {
		_, err = io.Copy(s.stdout, io.NewSectionReader(kept, 0, size))
	}
	return err
}
