package store

import (
	"log/slog"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/split"
)

// Options configures a store.
type Options struct {
	admission.Budget
	Dir    string
	FS     vfs.FS
	Logger *slog.Logger
	// ReadOnly refuses writes, and keeps in memory the few that recovery makes.
	ReadOnly bool
	// Served says that the store has remote users. It then measures the load of each partition, admits
	// large reads against the budget, paces its background work, and scrubs its trees.
	Served       bool
	Shape        btree.Shape
	Split        split.Policy
	SegmentBytes int64
	// NoPruning makes queries read the leaves that statistics rule out.
	NoPruning bool
	// BeforeUpgrade, if it is set, is asked before a store of an earlier format is upgraded. Its error leaves the store in that format.
	BeforeUpgrade func(catalog.Identity) error
}

// DefaultOptions returns the options of a silent store in dir.
func DefaultOptions(dir string) Options {
	return Options{
		Budget: admission.Budget{MemoryBytes: 512 << 20}, Dir: dir, FS: vfs.Default, Logger: slog.New(slog.DiscardHandler),
		Shape: btree.DefaultShape, Split: split.DefaultPolicy, SegmentBytes: 32 << 20,
	}
}
