package store

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

// directory is the open files of a store.
type directory struct {
	catalog *catalog.Catalog
	log     *wal.Log
	blocks  *block.Store
	forest  *btree.Forest
	temp    *tempfile.Space
	// disk notices a failed write to the segments or the log. The catalog watches its own files.
	disk disk.Watch
	// writesAtOpen is the number of writes that the catalog had when it was found.
	writesAtOpen uint64
	// closers is what close closes, last first.
	closers []io.Closer
}

// open returns the partitions in the catalog. The caller closes the directory, even after an error.
func (d *directory) open(options Options, restoring bool, queryBytes func() int64) (partitionsByTable, error) {
	fs := options.FS
	dir, lock, err := lockDir(fs, options.Dir, options.ReadOnly)
	if err != nil {
		return nil, err
	}
	d.closers = append(d.closers, lock)
	if _, err := fs.Stat(fs.PathJoin(dir, restoringFile)); err == nil && !restoring {
		return nil, errors.New("a restore into it did not finish; remove the directory, and restore again")
	}
	if options.ReadOnly {
		// The overlay's upper layer knows only slashes, which every system takes.
		fs, dir = disk.NewOverlay(fs), filepath.ToSlash(dir)
	}
	// The log is made last, so without it there is no data that a lost catalog would hide.
	_, noLog := fs.Stat(fs.PathJoin(dir, "log"))
	if d.catalog, err = catalog.Open(fs, fs.PathJoin(dir, "catalog"), noLog != nil, options.Logger); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.catalog)
	d.writesAtOpen = d.catalog.Writes()
	if err := d.upgrade(options); err != nil {
		return nil, err
	}
	records, live, err := d.catalog.Contents()
	if err != nil {
		return nil, err
	}
	d.disk.FS = fs
	if d.blocks, err = block.Open(&d.disk, fs.PathJoin(dir, "segments"), live, options.SegmentBytes); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.blocks)
	d.forest = btree.NewForest(d.blocks, options.Shape, options.PageBytes())
	partitions, err := d.decodePartitions(records)
	if err != nil {
		return nil, err
	}
	if d.log, err = wal.Open(&d.disk, fs.PathJoin(dir, "log")); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.log)
	if options.ReadOnly {
		// Its queries spill outside the directory.
		d.temp = tempfile.Temporary(queryBytes)
	} else if d.temp, err = tempfile.Open(fs, fs.PathJoin(dir, "spill"), queryBytes); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.temp)
	return partitions, nil
}

// upgrade migrates a store of an earlier format. It must come before any other write, which an earlier release might misread.
func (d *directory) upgrade(options Options) error {
	identity := d.catalog.Identity()
	if options.ReadOnly || identity.Format == disk.FormatVersion {
		return nil
	}
	if options.BeforeUpgrade != nil {
		if err := options.BeforeUpgrade(identity); err != nil {
			return err
		}
	}
	options.Logger.Info("upgrading the store, which earlier releases can then no longer open", "from", identity.Format, "to", disk.FormatVersion)
	return d.catalog.Upgrade()
}

func (d *directory) close() (err error) {
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}

func (d *directory) decodePartitions(records []catalog.Partition) (partitionsByTable, error) {
	partitions := partitionsByTable{}
	var format *row.Format
	for _, r := range records {
		if format == nil || format.ID != r.Schema.ID || format.Version != r.Schema.Version {
			format = row.NewFormat(r.Schema)
		}
		tree, err := d.forest.Decode(format, r.Tree)
		if err != nil {
			return nil, fmt.Errorf("%w: the catalog's root for table %q: %w", errs.ErrCorrupt, format.Name, err)
		}
		p := partition.New(tree.WithRangeChanges(r.RangeChanges), r.Range, r.Flushed)
		p.MoveRevision, partitions[format.ID] = r.MoveRevision, append(partitions[format.ID], p)
	}
	return partitions, nil
}

func encodePartitions(partitions []*partition.Partition) []catalog.Partition {
	records := make([]catalog.Partition, len(partitions))
	for i, p := range partitions {
		records[i] = catalog.Partition{
			Schema: p.Table().Table, Range: p.Range, Tree: p.Tree.Encode(), RangeChanges: p.Tree.RangeChanges(),
			Flushed: p.Flushed, MoveRevision: p.MoveRevision,
		}
	}
	return records
}

// Catalog returns the store's catalog.
func (d *directory) Catalog() *catalog.Catalog { return d.catalog }

// Log returns the node's log.
func (d *directory) Log() *wal.Log { return d.log }

// TempSpace returns the memory and the temporary files that the node's queries share.
func (d *directory) TempSpace() *tempfile.Space { return d.temp }

// TrackLineage returns the tracker of the directory's lineage. It must come before any write to the store.
func (d *directory) TrackLineage() (*lineage.Tracker, error) {
	stored, err := d.catalog.Lineage()
	if err != nil {
		return nil, err
	}
	return lineage.Open(d, stored, lineage.Position{Catalog: d.writesAtOpen, Log: d.log.EndAtOpen()})
}

// Position implements lineage.Files.
func (d *directory) Position() lineage.Position {
	return lineage.Position{Catalog: d.catalog.Writes(), Log: d.log.End()}
}

// SaveLineage implements lineage.Files.
func (d *directory) SaveLineage(record lineage.Record) error { return d.catalog.SaveLineage(record) }
