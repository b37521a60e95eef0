package partition

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
)

// These bound what an overlay takes from each layer, and so the batch that is made of it.
const (
	overlayVersions = 4096
	overlayBytes    = 4 << 20
)

// overlay merges the layers on top of a tree, for the first keys of a range, or in reverse for the last.
type overlay struct {
	// keys shrinks to the part that is complete whenever a layer has more than take versions.
	keys    key.Range
	reverse bool
	take    int
	// versions has the newest of each key, in key order.
	versions []mvcc.Version
	// bytes counts the rows that the layers have given.
	bytes int
}

// spare returns memory for a layer's versions.
func (o *overlay) spare() []mvcc.Version { return o.versions[len(o.versions):] }

func (o *overlay) addPartition(s *Partition, snapshot mvcc.Timestamp) error {
	for _, c := range s.Caches {
		versions := c.Collect(o.spare(), o.keys, o.reverse, snapshot, o.take)
		o.add(versions, len(versions) == o.take)
	}
	for _, staged := range s.Staged {
		if staged.Commit <= snapshot {
			if err := o.addRun(staged.Run, s.Tree.Table().ID, staged.Commit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (o *overlay) addPrivate(private PrivateWrites, table schema.TableID) error {
	if private.Cache != nil {
		versions := private.Cache.Collect(o.spare(), o.keys, o.reverse, private.UpTo, o.take)
		o.add(stamp(versions, mvcc.Latest), len(versions) == o.take)
	}
	for _, run := range private.Runs {
		if err := o.addRun(run, table, mvcc.Latest); err != nil {
			return err
		}
	}
	return nil
}

func (o *overlay) addRun(run *sortedrun.Run, table schema.TableID, commit mvcc.Timestamp) error {
	versions, more, err := run.Collect(table, o.keys, o.reverse, o.take)
	o.add(stamp(versions, commit), more)
	return err
}

func stamp(versions []mvcc.Version, commit mvcc.Timestamp) []mvcc.Version {
	for i := range versions {
		versions[i].Commit = commit
	}
	return versions
}

// add merges one layer's versions. Of two with one timestamp, the earlier layer's wins.
func (o *overlay) add(versions []mvcc.Version, cutShort bool) {
	size := 0
	for i := range versions {
		if size >= overlayBytes {
			versions, cutShort = versions[:i], true
			break
		}
		size += len(versions[i].Row)
	}
	if o.bytes += size; cutShort {
		if last := versions[len(versions)-1].Key; o.reverse {
			o.keys.From = last
		} else {
			o.keys.To = key.Next(last)
		}
		o.versions = slices.DeleteFunc(o.versions, func(v mvcc.Version) bool { return !o.keys.Contains(v.Key) })
	}
	if o.reverse {
		slices.Reverse(versions)
	}
	o.versions = newestOfEach(o.versions, versions)
}

// newestOfEach merges two lists in key order that have one version of a key each.
func newestOfEach(a, b []mvcc.Version) []mvcc.Version {
	if len(a) == 0 {
		return b
	}
	if len(b) == 0 {
		return a
	}
	merged := make([]mvcc.Version, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		switch order := bytes.Compare(a[0].Key, b[0].Key); {
		case order < 0:
			merged, a = append(merged, a[0]), a[1:]
		case order > 0:
			merged, b = append(merged, b[0]), b[1:]
		case a[0].Commit < b[0].Commit:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return append(append(merged, a...), b...)
}
