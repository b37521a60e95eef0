package catalog

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cockroachdb/pebble"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// The catalog is a few records that are rewritten often.
const memoryBytes = 256 << 10

func (g *guard) openPebble(dir string) (_ *pebble.DB, err error) {
	defer errs.Recover(&err)
	cache := pebble.NewCache(memoryBytes)
	defer cache.Unref()
	options := &pebble.Options{
		FS: g, Cache: cache, MemTableSize: memoryBytes, Logger: g, ReadOnly: g.readOnly,
		EventListener: &pebble.EventListener{BackgroundError: g.stop},
		// Pebble v2 refuses the default format, and a later release of KiVi may want to upgrade to v2.
		FormatMajorVersion: pebble.FormatVirtualSSTables,
		// A write must not wait for a compaction that has failed.
		L0StopWritesThreshold: math.MaxInt32,
	}
	options.Experimental.TableCacheShards = 1
	return pebble.Open(dir, options)
}

// Infof implements pebble.Logger.
func (g *guard) Infof(format string, args ...any) {
	g.logger.Debug("catalog: " + fmt.Sprintf(format, args...))
}

// Fatalf implements pebble.Logger, and does not end the process.
func (g *guard) Fatalf(format string, args ...any) { g.stop(fmt.Errorf(format, args...)) }

func commit(db *pebble.DB, changes []change) (err error) {
	defer errs.Recover(&err)
	batch := db.NewBatch()
	for _, change := range changes {
		if len(change.value) == 0 {
			err = errors.Join(err, batch.Delete([]byte(change.key), nil))
		} else {
			err = errors.Join(err, batch.Set([]byte(change.key), change.value, nil))
		}
	}
	if err == nil {
		err = batch.Commit(pebble.Sync)
	}
	return errors.Join(err, batch.Close())
}

// readAll adds every record of a database, if there is one, to records.
func (g *guard) readAll(dir string, records map[string][]byte) (err error) {
	defer errs.Recover(&err)
	db, err := g.openPebble(dir)
	if errors.Is(err, pebble.ErrDBDoesNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	iter, err := db.NewIter(nil)
	if err != nil {
		return err
	}
	for iter.First(); iter.Valid(); iter.Next() {
		records[string(iter.Key())] = slices.Clone(iter.Value())
	}
	return iter.Close()
}
