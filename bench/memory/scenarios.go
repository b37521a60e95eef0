//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/memory/peak"
)

const (
	batchRows = 1000
	// stride is prime, so its multiples visit every row in no order.
	stride = 1_299_709
)

// putRows writes rows that don't compress.
func putRows(tx *kivi.Txn, from, to, n int, id func(int) int) (err error) {
	data := make([]byte, peak.RowBytes-16)
	for i := from; i < to && err == nil; i++ {
		_, _ = peak.Noise.Read(data)
		err = tx.Put("t", id(i), n, data)
	}
	return err
}

// write commits rows in batches, and prints how long the commits took.
func write(s *peak.Store, rows, n int, id func(int) int) error {
	var took []time.Duration
	for from := 0; from < rows; from += batchRows {
		start := time.Now()
		if err := s.Update(s.Ctx, func(tx *kivi.Txn) error { return putRows(tx, from, from+batchRows, n, id) }); err != nil {
			return err
		}
		took = append(took, time.Since(start))
	}
	printLatencies("batches", took)
	return nil
}

func printLatencies(what string, took []time.Duration) {
	slices.Sort(took)
	at := func(share float64) time.Duration {
		return took[int(share*float64(len(took)-1))].Round(10 * time.Microsecond)
	}
	fmt.Printf("  %d %s: median %v, p99 %v, slowest %v\n", len(took), what, at(0.5), at(0.99), at(1))
}

// scan reads every row, by a query and by a scan.
func scan(s *peak.Store, rows, sum int64) error {
	return s.View(s.Ctx, func(tx *kivi.Txn) error {
		var queried, scanned [3]int64
		result, err := tx.Query("SELECT count(*), sum(n), sum(length(data)) FROM t")
		if err != nil {
			return err
		}
		for result.Next() {
			err = result.Row().Scan(&queried[0], &queried[1], &queried[2])
		}
		all, scanErr := tx.Scan("t", kivi.Range{})
		if err := errors.Join(err, result.Err(), scanErr); err != nil {
			return err
		}
		for all.Next() {
			scanned = [3]int64{scanned[0] + 1, scanned[1] + all.Row().Int64(1), scanned[2] + int64(len(all.Row().Bytes(2)))}
		}
		if want := [3]int64{rows, sum, rows * (peak.RowBytes - 16)}; all.Err() == nil && (queried != want || scanned != want) {
			return fmt.Errorf("the query gave %v and the scan %v, and both should give %v", queried, scanned, want)
		}
		return all.Err()
	})
}

func largeTable(s *peak.Store) error {
	const rows, updated = 3_000_000, 1_000_000
	s.Phase("load", func() error { return write(s, rows, 1, func(i int) int { return i }) })
	s.Phase("update", func() error { return write(s, updated, 2, func(i int) int { return i * stride % rows }) })
	s.Phase("scan twice", func() error { return scan(s, rows, rows+updated) })
	s.Phase("close", s.Close)
	s.Phase("open", s.Open)
	return s.Err
}

func largeTransaction(s *peak.Store) error {
	const rows = 1_000_000
	counter := kivi.Schema{Name: "counter", Key: []string{"id"}, Columns: peak.Table.Columns[:2]}
	if err := s.CreateTable(s.Ctx, counter); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(s.Ctx)
	var beside errgroup.Group
	beside.Go(func() error { return count(ctx, s) })
	s.Phase("commit", func() error {
		return s.Update(s.Ctx, func(tx *kivi.Txn) error { return putRows(tx, 0, rows, 1, func(i int) int { return i * stride % rows }) })
	})
	s.Phase("scan twice", func() error { return scan(s, rows, rows) })
	s.Phase("compact", s.CompactAll)
	stop()
	return errors.Join(s.Err, beside.Wait())
}

// count raises a counter every millisecond. Each commit must see the one before.
func count(ctx context.Context, s *peak.Store) error {
	var took []time.Duration
	for n := int64(0); n == 0 || ctx.Err() == nil; n++ {
		start := time.Now()
		err := s.Update(s.Ctx, func(tx *kivi.Txn) error {
			if row, err := tx.Get("counter", 0); n > 0 && (err != nil || row.Int64(1) != n) {
				return errors.Join(err, fmt.Errorf("the counter is not %d", n))
			}
			return tx.Put("counter", 0, n+1)
		})
		if err != nil {
			return err
		}
		took = append(took, time.Since(start))
		time.Sleep(time.Millisecond)
	}
	printLatencies("small commits meanwhile", took)
	return nil
}

// oldReader updates one row again and again while a transaction that began before stays open.
func oldReader(s *peak.Store) error {
	const updates, hotBytes = 32_000, 10_000
	data := make([]byte, hotBytes)
	update := func(n int) error {
		_, _ = peak.Noise.Read(data)
		return s.Update(s.Ctx, func(tx *kivi.Txn) error { return tx.Put("t", 0, n, data) })
	}
	if err := update(0); err != nil {
		return err
	}
	old, err := s.Begin(s.Ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	s.Phase("update", func() (err error) {
		for n := 1; n <= updates && err == nil; n++ {
			err = update(n)
		}
		return err
	})
	s.Phase("compact", s.CompactAll)
	s.Phase("old get", func() error {
		row, err := old.Get("t", 0)
		if err == nil && row.Int64(1) != 0 {
			return fmt.Errorf("the reader sees update %d", row.Int64(1))
		}
		return err
	})
	return errors.Join(s.Err, old.Rollback())
}

// largePuts writes to an embedded store. What a program reads from one is its own memory.
func largePuts(s *peak.Store) error {
	data := peak.LargeValue()
	for _, call := range peak.LargeCalls[:3] {
		s.Phase(call.Name, func() error { return call.AtOnce(s.Ctx, data, s.DB) })
	}
	s.Phase("compact", s.CompactAll)
	return s.Err
}
