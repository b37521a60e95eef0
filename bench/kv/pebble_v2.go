package kv

import (
	"context"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

type pebbleV2 struct{ *pebble.DB }

type silentV2 struct{ pebble.Logger }

func (silentV2) Infof(string, ...any) {}

// openPebbleV2 has the newest format, whose blocks are columnar. The values are too short to gain from being kept in files of their own.
func openPebbleV2(dir string, memoryBytes int64) (store, error) {
	options := &pebble.Options{FormatMajorVersion: pebble.FormatNewest, Logger: silentV2{pebble.DefaultLogger}}
	options.CacheSize, options.MaxOpenFiles = memoryBytes, pebbleOpenFiles
	options.MemTableSize, options.MemTableStopWritesThreshold = uint64(min(pebbleMemtableBytes, memoryBytes/pebbleMemtables)), pebbleMemtables
	options.L0StopWritesThreshold, options.LBaseMaxBytes = pebbleLevelZeroLimit, pebbleBaseLevelBytes
	options.CompactionConcurrencyRange = func() (int, int) { return 1, pebbleCompactions }
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	// A level takes the filter of the one above it.
	options.Levels[0].FilterPolicy, options.Levels[6].FilterPolicy = bloom.FilterPolicy(pebbleFilterBits), pebble.NoFilterPolicy
	db, err := pebble.Open(dir, options)
	return &pebbleStore[pebble.WriteOptions]{pebbleDB: pebbleV2{db}, synced: pebble.Sync}, err
}

func (p pebbleV2) newBatch() pebbleBatch[pebble.WriteOptions] { return p.NewBatch() }
func (p pebbleV2) newIterator() (pebbleIterator, error)       { return p.NewIter(nil) }
func (p pebbleV2) compacting() bool                           { return p.Metrics().Compact.NumInProgress > 0 }

func (p pebbleV2) compactRange(from, to []byte) error {
	return p.Compact(context.Background(), from, to, true)
}
