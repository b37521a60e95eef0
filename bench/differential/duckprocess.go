package main

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"math/big"
	"os"
	"os/exec"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// childVariable is set for a copy of this program that is to serve a DuckDB.
const childVariable = "KIVI_DIFFERENTIAL_DUCKDB"

// duckProcess is a DuckDB in a process of its own, since a few statements crash it.
type duckProcess struct {
	command  *exec.Cmd
	input    io.Closer
	requests *gob.Encoder
	replies  *gob.Decoder
}

// request is a statement to run, and then perhaps rows to add to a table.
type request struct {
	SQL        string
	Parameters []value.Value
	Table      string
	Rows       []row
}

type reply struct {
	Columns []kivi.Column
	Rows    [][]any
	Error   string
}

func init() {
	gob.Register(time.Time{})
	gob.Register(new(big.Int))
}

func (p *duckProcess) start(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.CommandContext(ctx, self)
	// DuckDB frees large blocks after each statement. These settings keep glibc from returning them to the system.
	command.Env = append(os.Environ(), childVariable+"=1", "MALLOC_TRIM_THRESHOLD_=268435456", "MALLOC_MMAP_THRESHOLD_=33554432")
	input, err := command.StdinPipe()
	if err != nil {
		return err
	}
	output, err := command.StdoutPipe()
	if err == nil {
		err = command.Start()
	}
	if err == nil {
		*p = duckProcess{command, input, gob.NewEncoder(input), gob.NewDecoder(output)}
	}
	return err
}

// stop waits for the process to end. Whether it had crashed no longer matters.
func (p *duckProcess) stop() {
	_ = p.input.Close()
	_ = p.command.Wait()
}

// restart replaces the process by one that has these tables.
func (p *duckProcess) restart(ctx context.Context, tables []*table) error {
	p.stop()
	err := p.start(ctx)
	for i := 0; i < len(tables) && err == nil; i++ {
		err = p.load(tables[i])
	}
	return err
}

// load replaces a table.
func (p *duckProcess) load(t *table) error {
	return p.call(request{SQL: "DROP TABLE IF EXISTS " + t.name + "; " + t.definition(), Table: t.name, Rows: t.rows}).err
}

func (p *duckProcess) ask(sql string, parameters []value.Value) answer {
	return p.call(request{SQL: sql, Parameters: parameters})
}

func (p *duckProcess) call(q request) answer {
	var r reply
	err := p.requests.Encode(q)
	if err == nil {
		err = p.replies.Decode(&r)
	}
	switch {
	case err != nil:
		return answer{err: fmt.Errorf("the process of DuckDB has ended: %w", err)}
	case r.Error != "":
		return answer{err: errors.New(r.Error)}
	default:
		return answer{columns: r.Columns, rows: r.Rows}
	}
}

// serveIfChild answers requests and then exits, if this process was started for that.
func serveIfChild() {
	if os.Getenv(childVariable) == "" {
		return
	}
	ctx, requests, replies := context.Background(), gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	d, err := openDuck(ctx)
	for err == nil {
		var q request
		if requests.Decode(&q) != nil {
			os.Exit(0)
		}
		a := d.ask(ctx, q.SQL, q.Parameters)
		if a.err == nil && q.Table != "" {
			a.err = d.append(q.Table, q.Rows)
		}
		r := reply{Columns: a.columns, Rows: a.rows}
		if a.err != nil {
			r.Error = a.err.Error()
		}
		err = replies.Encode(r)
	}
	os.Exit(1)
}
