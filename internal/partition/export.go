package partition

import (
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/backup"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// Export turns s into a stream of the parts of a backup, in the batches of backend.BackupColumns.
func (s *Source) Export() vector.Stream { return &export{source: s} }

type export struct {
	source *Source
	// current is the partition that is being exported. leaves and versions are the keys whose leaves and whose cached versions are still to come.
	current                  *Partition
	leaves, versions         key.Range
	moreLeaves, moreVersions bool
	// damaged is the keys of current whose leaves were left out, and whose rows must come from another copy.
	damaged key.Ranges
	damage  error
}

func (e *export) Next() (b *vector.Batch, err error) {
	b = vector.NewBatch(backend.BackupColumns)
	for s := e.source; b.Len == 0 && err == nil; {
		switch {
		case e.moreLeaves:
			err = e.nextLeaf(b)
		case e.moreVersions && len(e.damaged) > 0 && e.damaged[0].Contains(e.versions.From):
			err = e.nextFetched(b)
		case e.moreVersions:
			err = e.nextVersions(b)
		case len(s.partitions) > 0:
			e.current, s.partitions = s.partitions[0], s.partitions[1:]
			keys := s.Range.Intersect(e.current.Range)
			e.leaves, e.versions, e.moreLeaves, e.moreVersions = keys, keys, true, true
			backup.AppendPart(b, backup.Range, codec.Encode(keys))
			if extra := (backup.Extra{Stored: s.View.Stored.Table, Hidden: e.current.Hidden(keys, s.Snapshot)}); extra.Needed() {
				backup.AppendPart(b, backup.RangeExtra, codec.Encode(extra))
			}
		default:
			return nil, nil
		}
	}
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (e *export) nextLeaf(b *vector.Batch) error {
	span, err := e.current.Tree.FirstSpan(e.leaves, btree.Scan{Snapshot: e.source.Snapshot})
	var fields [][]byte
	if span.HasLeaf() {
		fields, err = span.Stored()
	}
	if e.leaves, e.moreLeaves = e.leaves.Beyond(span.Range, false); block.IsDamage(err) && e.source.Fallback != nil {
		e.damaged, e.damage = e.damaged.Append(span.Range), err
		return nil
	}
	kind := backup.Summary
	for _, field := range fields {
		backup.AppendPart(b, kind, field)
		kind = backup.Block
	}
	return err
}

// nextVersions adds the next versions that the snapshot sees on top of the tree, under the snapshot's own timestamp.
func (e *export) nextVersions(b *vector.Batch) error {
	tree, snapshot := e.current.Tree, e.source.Snapshot
	o := overlay{keys: e.versions, take: overlayVersions}
	if len(e.damaged) > 0 {
		o.keys.To = e.damaged[0].From
	}
	if err := o.addPartition(e.current, snapshot); err != nil {
		return err
	}
	e.versions, e.moreVersions = e.versions.Beyond(o.keys, false)
	if u := e.source.Unfolded; u != nil && len(u.Keys.Meeting(o.keys)) > 0 {
		return u.Cause
	}
	var part mvcc.Builder
	hidden := e.current.Hidden(o.keys, snapshot)
	for _, v := range o.versions {
		if hidden.Hide(v.Key, v.Commit, mvcc.Latest) {
			continue
		}
		if v.Commit <= tree.Newest() {
			if stored, err := tree.Get(v.Key, snapshot); err != nil {
				return err
			} else if stored.Commit >= v.Commit {
				continue
			}
		}
		v.Commit = snapshot
		part.Add(mvcc.Write{Table: tree.Table().ID, Version: v})
	}
	if len(part.Writes) > 0 {
		backup.AppendPart(b, backup.Versions, part.Writes)
	}
	return nil
}

// nextFetched adds the next rows of the damaged keys.
func (e *export) nextFetched(b *vector.Batch) error {
	rows, keys, err := e.source.fetch(e.versions.Intersect(e.damaged[0]), e.damage)
	if err != nil {
		return err
	}
	e.versions, e.moreVersions = e.versions.Beyond(keys, false)
	if _, more := e.damaged[0].Beyond(keys, false); !more {
		e.damaged = e.damaged[1:]
	}
	var part mvcc.Builder
	for _, v := range rows {
		part.Add(mvcc.Write{Table: e.source.View.ID, Version: v})
	}
	if len(part.Writes) > 0 {
		backup.AppendPart(b, backup.Versions, part.Writes)
	}
	return nil
}

func (e *export) Close() { e.source.Close() }
