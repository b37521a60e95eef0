package kv

import (
	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
)

type pebbleV1 struct{ *pebble.DB }

type silentV1 struct{ pebble.Logger }

func (silentV1) Infof(string, ...any) {}

func openPebbleV1(dir string, memoryBytes int64) (store, error) {
	cache := pebble.NewCache(memoryBytes)
	defer cache.Unref()
	options := &pebble.Options{
		Cache: cache, MemTableSize: uint64(min(pebbleMemtableBytes, memoryBytes/pebbleMemtables)), MemTableStopWritesThreshold: pebbleMemtables,
		L0StopWritesThreshold: pebbleLevelZeroLimit, LBaseMaxBytes: pebbleBaseLevelBytes, MaxOpenFiles: pebbleOpenFiles,
		MaxConcurrentCompactions: func() int { return pebbleCompactions }, FormatMajorVersion: pebble.FormatNewest,
		Levels: make([]pebble.LevelOptions, 7), Logger: silentV1{pebble.DefaultLogger},
	}
	for i := range options.Levels {
		options.Levels[i] = pebble.LevelOptions{FilterPolicy: bloom.FilterPolicy(pebbleFilterBits), TargetFileSize: 2 << 20 << i, Compression: pebble.NoCompression}
	}
	options.Levels[6].FilterPolicy = nil
	db, err := pebble.Open(dir, options)
	return &pebbleStore[pebble.WriteOptions]{pebbleDB: pebbleV1{db}, synced: pebble.Sync}, err
}

func (p pebbleV1) newBatch() pebbleBatch[pebble.WriteOptions] { return p.NewBatch() }
func (p pebbleV1) newIterator() (pebbleIterator, error)       { return p.NewIter(nil) }
func (p pebbleV1) compacting() bool                           { return p.Metrics().Compact.NumInProgress > 0 }
func (p pebbleV1) compactRange(from, to []byte) error         { return p.Compact(from, to, true) }
