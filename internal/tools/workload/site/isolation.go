package site

import (
	"context"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
)

// IsolationNamed returns the level that a report calls so, or else the default.
func IsolationNamed(name string) kivi.Isolation {
	for level := range kivi.Locking + 1 {
		if strings.EqualFold(level.String(), name) {
			return level
		}
	}
	return kivi.Snapshot
}

// tryIsolation finds out, before the tables are loaded, whether the database has the level.
func (s *Site) tryIsolation(ctx context.Context) error {
	tx, err := s.DB().Begin(ctx, kivi.TxnOptions{Isolation: s.Isolation})
	if err != nil {
		return fmt.Errorf("beginning a %s transaction: %w", s.Isolation, err)
	}
	return tx.Rollback()
}
