//go:build linux

package main

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
)

// oldReader updates one row again and again while a transaction that began before stays open.
func oldReader(s *store) error {
	const updates, hotBytes = 32_000, 10_000
	data := make([]byte, hotBytes)
	update := func(n int) error {
		_, _ = noise.Read(data)
		return s.Update(s.ctx, func(tx *kivi.Txn) error { return tx.Put("t", 0, n, data) })
	}
	if err := update(0); err != nil {
		return err
	}
	old, err := s.Begin(s.ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	err = s.phase("update", func() (err error) {
		for n := 1; n <= updates && err == nil; n++ {
			err = update(n)
		}
		return err
	})
	if err == nil {
		err = s.phase("compact", func() error { return s.Compact(s.ctx) })
	}
	if err == nil {
		err = s.phase("old get", func() error {
			row, err := old.Get("t", 0)
			if err == nil && row.Int64(1) != 0 {
				return fmt.Errorf("the reader sees update %d", row.Int64(1))
			}
			return err
		})
	}
	return errors.Join(err, old.Rollback())
}
