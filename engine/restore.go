package engine

import (
	"context"

	"github.com/kivi-engine/kivi/internal/store"
)

// Restore makes a store in dir, which must be missing or empty, from what [kivi.DB.Backup] wrote to
// backup. It verifies every part and every tree as it goes, and after an error leaves no store.
// The store can be opened, or served as a first node, wherever its partitions were before.
func Restore(ctx context.Context, backup, dir string) error {
	return store.FromBackup(ctx, backup, store.DefaultOptions(dir))
}
