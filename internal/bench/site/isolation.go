package site

import (
	"context"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
)

var isolationNames = []string{kivi.Snapshot: "snapshot", kivi.Serializable: "serializable", kivi.Locking: "locking"}

// IsolationNamed returns the level that a report calls so, or else the default.
func IsolationNamed(name string) kivi.Isolation {
	return kivi.Isolation(max(slices.Index(isolationNames, name), 0))
}

// tryIsolation finds out, before the tables are loaded, whether the database has the level.
func (s *Site) tryIsolation(ctx context.Context) error {
	tx, err := s.DB().Begin(ctx, kivi.TxnOptions{Isolation: s.Isolation})
	if err != nil {
		return fmt.Errorf("beginning a %s transaction: %w", isolationNames[s.Isolation], err)
	}
	return tx.Rollback()
}
