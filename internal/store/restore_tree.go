package store

import (
	"context"
	"errors"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/backup"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

var errOutOfTurn = errors.New("the part is out of turn")

// restorePartition commits the tree that a range and the parts after it stand for.
func (s *Store) restorePartition(ctx context.Context, r *backup.Reader, table *row.Format, parts []backup.Part) (keys key.Range, _ error) {
	data, err := r.Read(parts[0])
	if err != nil {
		return keys, err
	}
	if parts[0].Kind != backup.Range || codec.Decode(data, &keys) != nil {
		return keys, r.Corrupt(parts[0], errOutOfTurn)
	}
	var extra backup.Extra
	if parts = parts[1:]; len(parts) > 0 && parts[0].Kind == backup.RangeExtra {
		if extra, err = readExtra(r, parts[0]); err != nil {
			return keys, err
		}
		parts = parts[1:]
	}
	return keys, s.editor.replace(ctx, nil, func(edit *btree.Edit) ([]*partition.Partition, error) {
		tree, rest, err := restoreLeaves(edit, r, table, parts)
		if err == nil {
			tree, err = edit.DeleteRange(tree, extra.Hidden, r.Snapshot)
		}
		if err == nil {
			tree, err = trim(edit, tree, keys)
		}
		for ; err == nil && len(rest) > 0; rest = rest[1:] {
			tree, err = restoreVersions(edit, r, tree, rest[0])
		}
		if err != nil {
			return nil, err
		}
		var report btree.CheckReport
		err = tree.Check(ctx, keys, &report)
		return []*partition.Partition{partition.New(tree, keys, r.Snapshot)}, errors.Join(append(report.Damage, err)...)
	})
}

func readExtra(r *backup.Reader, part backup.Part) (extra backup.Extra, _ error) {
	data, err := r.Read(part)
	if err == nil && (codec.Decode(data, &extra) != nil || extra.Stored == nil) {
		err = r.Corrupt(part, codec.ErrMalformed)
	}
	return extra, err
}

// restoreLeaves returns the tree of the leaves that parts start with, and the parts after those.
func restoreLeaves(edit *btree.Edit, r *backup.Reader, table *row.Format, parts []backup.Part) (*btree.Tree, []backup.Part, error) {
	importer := edit.Import(table)
	for len(parts) > 0 && parts[0].Kind == backup.Summary {
		var leaf btree.EncodedLeaf
		for ; len(leaf) == 0 || len(parts) > 0 && parts[0].Kind == backup.Block; parts = parts[1:] {
			field, err := r.Read(parts[0])
			if err != nil {
				return nil, nil, err
			}
			leaf = leaf.Append(field)
		}
		if err := importer.AddAsOf(leaf, r.Snapshot); err != nil {
			return nil, nil, err
		}
	}
	tree, err := importer.Finish(r.Snapshot)
	return tree, parts, err
}

// trim drops the rows outside keys, which a leaf has if partitions were merged during the backup.
func trim(edit *btree.Edit, tree *btree.Tree, keys key.Range) (*btree.Tree, error) {
	below, tree, err := edit.Cut(tree, keys.From)
	if err == nil {
		err = edit.Drop(below)
	}
	if err != nil || len(keys.To) == 0 {
		return tree, err
	}
	tree, above, err := edit.Cut(tree, keys.To)
	if err != nil {
		return nil, err
	}
	return tree, edit.Drop(above)
}

func restoreVersions(edit *btree.Edit, r *backup.Reader, tree *btree.Tree, part backup.Part) (*btree.Tree, error) {
	data, err := r.Read(part)
	if err != nil {
		return nil, err
	}
	if part.Kind != backup.Versions || mvcc.Writes(data).Check() != nil {
		return nil, r.Corrupt(part, errOutOfTurn)
	}
	versions := new(lsmcache.Cache)
	for w := range mvcc.Writes(data).All() {
		if w.Range != nil || tree.Table().CheckWrite(w.Key, w.Row) != nil {
			return nil, r.Corrupt(part, codec.ErrMalformed)
		}
		versions.Add(w.Version)
	}
	// No row of the tree is newer, and no key comes twice, so they may lie at the GC watermark itself.
	return edit.Update(tree, lsmcache.Sorted(key.Range{}, versions), btree.Retention{GCWatermark: r.Snapshot})
}
