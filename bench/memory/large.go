//go:build linux

package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/tools/cli"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
	"github.com/kivi-engine/kivi/server"
)

const (
	callers    = 12
	largeBytes = 30_000_000
	// callersCommand is the first argument of the process that calls a node. Its memory is not measured.
	callersCommand = "callers"
)

// largeCall is what one of the callers does with a large value.
type largeCall struct {
	name string
	run  func(ctx context.Context, db *kivi.DB, id int, data []byte) error
}

var largeCalls = []largeCall{
	{"put", putLarge}, {"replace", putLarge}, {"put halves", putHalf}, {"get", getLarge}, {"scan", scanLarge}, {"parameter", queryLarge}, {"load", loadLarge},
}

func putLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return db.Update(ctx, func(tx *kivi.Txn) error { return tx.Put("t", id, id, data) })
}

// putHalf writes a row that is just small enough to go through the log.
func putHalf(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return putLarge(ctx, db, callers+id, data[:len(data)/2])
}

var errWrongRow = errors.New("a large row has changed")

func getLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		row, err := tx.Get("t", id)
		if err == nil && !bytes.Equal(row.Bytes(2), data) {
			return errWrongRow
		}
		return err
	})
}

func scanLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Scan("t", kivi.Range{From: []any{id}, To: []any{id + 2}})
		if err != nil {
			return err
		}
		count := 0
		for ; rows.Next(); count++ {
			if !bytes.HasPrefix(data, rows.Row().Bytes(2)) {
				return errWrongRow
			}
		}
		if rows.Err() == nil && count != 2 {
			return fmt.Errorf("a scan gave %d rows", count)
		}
		return rows.Err()
	})
}

func queryLarge(ctx context.Context, db *kivi.DB, _ int, data []byte) error {
	return readonly.Query(ctx, db, func(kivi.Row) error {
		return errors.New("a query found a row that is not there")
	}, "SELECT id FROM t WHERE id < 0 AND data = ?", data)
}

func loadLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	columns := arrow.NewSchema([]arrow.Field{
		{Name: "id", Type: arrow.PrimitiveTypes.Int64}, {Name: "n", Type: arrow.PrimitiveTypes.Int64}, {Name: "data", Type: arrow.BinaryTypes.Binary},
	}, nil)
	b := array.NewRecordBuilder(memory.DefaultAllocator, columns)
	for at := 0; at < len(data); at += rowBytes {
		b.Field(0).(*array.Int64Builder).Append(int64((id+1)*largeBytes + at))
		b.Field(1).(*array.Int64Builder).Append(0)
		b.Field(2).(*array.BinaryBuilder).Append(data[at : at+rowBytes])
	}
	records, err := array.NewRecordReader(columns, []arrow.Record{b.NewRecord()})
	if err == nil {
		_, err = db.Load(ctx, "t", records)
	}
	return err
}

func largeValue() []byte {
	data := make([]byte, largeBytes)
	_, _ = noise.Read(data)
	return data
}

// atOnce has all the callers make the call, spread over some databases.
func (c largeCall) atOnce(ctx context.Context, data []byte, dbs ...*kivi.DB) error {
	var calls errgroup.Group
	for id := range callers {
		calls.Go(func() error { return c.run(ctx, dbs[id%len(dbs)], id, data) })
	}
	return calls.Wait()
}

// largePuts writes to an embedded store. What a program reads from one is its own memory.
func largePuts(s *store) error {
	data := largeValue()
	for _, call := range largeCalls[:3] {
		s.phase(call.name, func() error { return call.atOnce(s.ctx, data, s.DB) })
	}
	s.phase("compact", s.compact)
	return s.err
}

func largeRequests(s *store) error { return s.serveCallers(1) }

func largeReplicated(s *store) error { return s.serveCallers(2) }

// serveCallers serves the store to another process, which makes each call that it is sent, and also runs the replica if there is one.
func (s *store) serveCallers(replicas int) (err error) {
	if err, s.DB = s.Close(), nil; err != nil {
		return err
	}
	// As in kivi serve.
	cli.LimitMemory(s.budget)
	node, err := server.Start(s.ctx, server.Options{Dir: s.dir, Listen: "127.0.0.1:0", MemoryBytes: s.budget, Replicas: replicas})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	child := exec.CommandContext(s.ctx, "/proc/self/exe", callersCommand, node.Addr())
	if child.Stderr = os.Stderr; replicas > 1 {
		child.Args = append(child.Args, filepath.Join(s.dir, "replica"))
	}
	orders, ordersErr := child.StdinPipe()
	answers, answersErr := child.StdoutPipe()
	if err := errors.Join(ordersErr, answersErr, child.Start()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, orders.Close(), child.Wait()) }()
	for _, call := range largeCalls {
		s.phase(call.name, func() error {
			_, sendErr := fmt.Fprintln(orders, call.name)
			_, err := io.ReadFull(answers, make([]byte, 1))
			return errors.Join(sendErr, err)
		})
	}
	s.phase("compact", func() error { return node.DB().Compact(s.ctx) })
	return s.err
}

// runCallers is that other process. It prints an empty line after each call.
func runCallers(ctx context.Context, address string, replicaDirs []string) (err error) {
	addresses := []string{address}
	for _, dir := range replicaDirs {
		node, startErr := server.Start(ctx, server.Options{Dir: dir, Listen: "127.0.0.1:0", Join: address})
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		addresses = append(addresses, node.Addr())
	}
	var dbs []*kivi.DB
	for _, address := range addresses {
		db, dialErr := client.Dial(ctx, address, client.Options{})
		if dialErr != nil {
			return dialErr
		}
		defer func() { err = errors.Join(err, db.Close()) }()
		dbs = append(dbs, db)
	}
	data := largeValue()
	for orders := bufio.NewScanner(os.Stdin); orders.Scan(); fmt.Println() {
		named := func(call largeCall) bool { return call.name == orders.Text() }
		if err := largeCalls[slices.IndexFunc(largeCalls, named)].atOnce(ctx, data, dbs...); err != nil {
			return err
		}
	}
	return nil
}
