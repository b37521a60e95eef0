package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
	"github.com/kivi-engine/kivi/server"
)

const (
	loopback    = "127.0.0.1:0"
	remoteCalls = 10_000
)

// benchRemote has all servers in this process, and one client for each.
func benchRemote(s *workspace) error {
	read, err := s.remoteRead()
	if err != nil {
		return err
	}
	unary, err := s.echo(unaryEcho)
	if err != nil {
		return err
	}
	streamed, err := s.echo(streamEcho)
	if err != nil {
		return err
	}
	calls := s.rows(remoteCalls)
	repeated := func(name string, call func() error) side {
		all := timed(func() (err error) {
			for i := 0; i < calls && err == nil; i++ {
				err = call()
			}
			return err
		})
		return side{name: name, measure: func() (float64, error) {
			millis, err := all()
			return 1000 * millis / float64(calls), err
		}}
	}
	return s.compare(comparison{"Remote point read, one client", unit{name: "µs"}}, repeated("KiVi", read),
		repeated("A drpc call", unary), repeated("A drpc stream", streamed))
}

func (s *workspace) remoteRead() (func() error, error) {
	node, err := server.Start(s.ctx, server.Options{Dir: s.path("node"), Listen: loopback, MemoryBytes: memoryBytes})
	if err != nil {
		return nil, err
	}
	s.open = append(s.open, node)
	table := kivi.Schema{Name: "records", Key: []string{"id"}, Columns: []kivi.Column{
		{Name: "id", Type: kivi.Int64}, {Name: "number", Type: kivi.Int64}, {Name: "count", Type: kivi.Int64},
		{Name: "amount", Type: kivi.Float64}, {Name: "note", Type: kivi.String},
	}}
	rows := s.rows(keyValueRows)
	values := func(i int) []any {
		return []any{int64(scatter(uint64(i))), i, i % 1000, i, strings.Repeat(fmt.Sprintf("%016x", scatter(^uint64(i))), 5)}
	}
	if err = node.DB().CreateTable(s.ctx, table); err == nil {
		err = load(s.ctx, node.DB(), table.Name, 0, rows, values)
	}
	if err == nil {
		// It warms the page cache.
		err = readonly.QueryRow(s.ctx, node.DB(), "SELECT max(note) FROM records", new(string))
	}
	if err != nil {
		return nil, err
	}
	db, err := client.Dial(s.ctx, node.Addr(), client.Options{})
	if err != nil {
		return nil, err
	}
	s.open = append(s.open, db)
	var drawn uint64
	return func() error {
		drawn++
		number := scatter(^drawn) % uint64(rows)
		return db.View(context.Background(), func(tx *kivi.Txn) error {
			row, err := tx.Get(table.Name, int64(scatter(number)))
			if err == nil && row.Int64(1) != int64(number) {
				err = fmt.Errorf("row %d was read as row %d", number, row.Int64(1))
			}
			return err
		})
	}, nil
}
