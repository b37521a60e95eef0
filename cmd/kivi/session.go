package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

var errExit = errors.New("exit")

// A session runs the statements of kivi query, each on a snapshot of its own, or those of kivi exec.
type session struct {
	db      *kivi.DB
	options render.Options
	*console
	// wrote says that a result has been written.
	wrote bool
	// quiet leaves out the time of each statement.
	quiet bool
	// writes is set for kivi exec. open is then its transaction, if it has one.
	writes bool
	open   *openTransaction
}

func (s *session) help() string {
	start := "End a query with ; or an empty line."
	if s.writes {
		start = "End a statement with ;. Each commits by itself, unless it stands between BEGIN and COMMIT."
	}
	return start + ` "tables" lists the tables. Ctrl-C cancels, and Ctrl-D or "exit" leaves.`
}

// query does not use View, whose retry would write some rows twice.
func (s *session) query(ctx context.Context, sql string) error {
	tx, err := s.db.Begin(ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	return s.show(s.stdout, tx, sql)
}

// show runs a statement, and writes its rows.
func (s *session) show(w io.Writer, tx *kivi.Txn, sql string) error {
	rows, err := tx.Query(sql)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	s.wrote = true
	return render.Write(w, rows, s.options)
}

// execute carries out a command, or a statement, which it times.
func (s *session) execute(ctx context.Context, statement string) error {
	command := commandIn(statement)
	switch {
	case command == "exit":
		return errExit
	case command == "help":
		fmt.Fprintln(s.stderr, s.help())
		return nil
	case s.options.Format.Binary() && (s.wrote || command != ""):
		return fmt.Errorf("%s holds the result of one query; give only that", s.options.Format)
	case command == "tables":
		return tablesCommand{}.list(ctx, s.db, s.console)
	}
	start, run := time.Now(), s.query
	if s.writes {
		run = s.exec
	}
	if err := run(ctx, statement); err != nil {
		return err
	}
	if !s.quiet {
		fmt.Fprintln(s.stderr, "Time:", render.Duration(time.Since(start)))
	}
	return nil
}

// runScript runs statements as they arrive, and stops at the first that fails.
func (s *session) runScript(ctx context.Context, script io.Reader) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	lines, statements := bufio.NewReader(readInput(ctx, script, nil)), splitter{strict: s.writes}
	for ended := false; !ended; {
		line, err := readLine(lines, maxPendingBytes-statements.pending.Len())
		if ended = errors.Is(err, io.EOF); err != nil && !ended {
			return err
		}
		if statements.isEmpty() {
			line = strings.TrimPrefix(line, "\ufeff")
		}
		whole := statements.add(strings.TrimSuffix(line, "\n"))
		if ended {
			whole = append(whole, statements.flush()...)
		}
		for _, statement := range whole {
			if err := s.execute(ctx, statement.text); errors.Is(err, errExit) {
				return nil
			} else if err != nil && statement.line > 1 {
				return fmt.Errorf("the statement that starts on line %d: %w", statement.line, err)
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

// maxPendingBytes bounds a line of a script, together with the statement that it continues.
// It is far above the limit of a query, since a line may hold many.
const maxPendingBytes = 16 << 20

// readLine is r.ReadString for a line of at most so many bytes.
func readLine(r *bufio.Reader, most int) (string, error) {
	var line []byte
	for {
		part, err := r.ReadSlice('\n')
		if line = append(line, part...); len(line) > most {
			return "", fmt.Errorf("%w: a line or a statement has more than %d MiB; look for a quote that never closes", kivi.ErrTooLarge, maxPendingBytes>>20)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return string(line), err
		}
	}
}

// An inputReader reads ahead on a goroutine, so that a wait for input ends with its context.
type inputReader struct {
	ctx    context.Context
	pieces chan []byte
	rest   []byte
	// err is set before pieces is closed.
	err error
}

// readInput passes each piece of input through filter, unless that is nil, as soon as it arrives.
func readInput(ctx context.Context, input io.Reader, filter func([]byte) []byte) *inputReader {
	const ahead, pieceBytes = 256, 4 << 10
	l := &inputReader{ctx: ctx, pieces: make(chan []byte, ahead)}
	go func() {
		defer close(l.pieces)
		for l.err == nil {
			piece := make([]byte, pieceBytes)
			n, err := input.Read(piece)
			if piece, l.err = piece[:n], err; filter != nil {
				piece = filter(piece)
			}
			select {
			case l.pieces <- piece:
			case <-ctx.Done():
				l.err = ctx.Err()
			}
		}
	}()
	return l
}

func (l *inputReader) Read(p []byte) (int, error) {
	for len(l.rest) == 0 {
		select {
		case piece, open := <-l.pieces:
			if l.rest = piece; !open {
				return 0, l.err
			}
		case <-l.ctx.Done():
			return 0, l.ctx.Err()
		}
	}
	n := copy(p, l.rest)
	l.rest = l.rest[n:]
	return n, nil
}
