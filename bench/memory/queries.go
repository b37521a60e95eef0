//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/memory/peak"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

const (
	narrowRows, narrowBytes = 4_000_000, 100
	wideRows, wideBytes     = 20_000, 10_000
)

// largeQueries sorts and groups several times its budget. Each row's n is its place in the order of n, and of data.
func largeQueries(s *peak.Store) error {
	wide := peak.Table
	wide.Name = "wide"
	s.Phase("load", func() error {
		return errors.Join(s.CreateTable(s.Ctx, wide), shuffled(s, "t", narrowRows, narrowBytes), shuffled(s, "wide", wideRows, wideBytes), s.Compact(s.Ctx))
	})
	for _, q := range []struct {
		name, sql string
		rows      int64
		// right checks the ith row.
		right func(i int64, r kivi.Row) bool
	}{
		{"sort", "SELECT n, data FROM t ORDER BY data", narrowRows, func(i int64, r kivi.Row) bool { return r.Int64(0) == i }},
		{"group", "SELECT n, max(data), count(*) FROM t GROUP BY n", narrowRows, func(_ int64, r kivi.Row) bool { return belongs(r) && r.Int64(2) == 1 }},
		{"distinct", "SELECT DISTINCT n, data FROM t", narrowRows, func(i int64, r kivi.Row) bool { return r.Int64(0) == i*stride%narrowRows }},
		{"count them", "SELECT count(DISTINCT data) FROM t", 1, func(_ int64, r kivi.Row) bool { return r.Int64(0) == narrowRows }},
		{"wide groups", "SELECT n, max(data) FROM wide GROUP BY n", wideRows, func(_ int64, r kivi.Row) bool { return belongs(r) }},
	} {
		s.Phase(q.name, func() error { return verify(s, q.sql, q.rows, q.right) })
	}
	return s.Err
}

// belongs reports whether a row's data is that of its n.
func belongs(r kivi.Row) bool {
	return bytes.HasPrefix(r.Bytes(1), binary.BigEndian.AppendUint64(nil, uint64(r.Int64(0))))
}

func shuffled(s *peak.Store, table string, rows, size int) (err error) {
	data, step := make([]byte, size), batchRows*peak.RowBytes/size
	for from := 0; from < rows && err == nil; from += step {
		err = s.Update(s.Ctx, func(tx *kivi.Txn) (err error) {
			for id := from; id < from+step && err == nil; id++ {
				n := id * stride % rows
				_, _ = peak.Noise.Read(data)
				binary.BigEndian.PutUint64(data, uint64(n))
				err = tx.Put(table, id, n, data)
			}
			return err
		})
	}
	return err
}

func verify(s *peak.Store, sql string, want int64, right func(int64, kivi.Row) bool) error {
	var got int64
	err := readonly.Query(s.Ctx, s.DB, func(row kivi.Row) error {
		if !right(got, row) {
			return fmt.Errorf("row %d is wrong", got)
		}
		got++
		return nil
	}, sql)
	if err == nil && got != want {
		return fmt.Errorf("there are %d rows, and should be %d", got, want)
	}
	return err
}
