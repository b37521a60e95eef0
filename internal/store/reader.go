package store

import (
	"context"
	"errors"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/partition"
)

// reader serves reads at a snapshot.
type reader struct {
	options Options
	set     *partitionSet
	dir     *directory
	flusher *flusher
	adds    *addFolder
}

// reservation returns the memory reservation of the remote call that a read is for. It is nil
// for a read of this process, whose results are the caller's own memory.
func (r *reader) reservation(ctx context.Context) *admission.Reservation {
	if !r.options.Served {
		return nil
	}
	return admission.ReservationOf(ctx)
}

// serving returns a state that has every version that a read can see, but for those of the rows that it returns as unfolded.
func (r *reader) serving(ctx context.Context, read *Read) (*state, *partition.Unfolded, error) {
	st, err := r.set.serving(ctx, read.View.Revision)
	if err != nil || r.set.adds.queues()[read.Table] == nil {
		return st, nil, err
	}
	unfolded := r.adds.foldToRead(read.Table, read.View.Snapshot)
	return r.set.load(), unfolded, nil
}

// Get implements Client. Unless there are adds to fold, it takes no lock and pins nothing.
func (r *reader) Get(ctx context.Context, read Read, k []byte) (row.Ref, error) {
	for admitted := false; ; {
		st, unfolded, err := r.serving(ctx, &read)
		if err != nil {
			return row.Ref{}, err
		}
		t := st.layout.Table(read.Table)
		if t == nil || t.OwnerOf(k) != st.self && (!read.AnyCopy || !t.Locate(k).HeldBy(st.self)) {
			return row.Ref{}, errElsewhere
		}
		if unfolded != nil && unfolded.Keys.Contains(k) {
			return row.Ref{}, unfolded.Cause
		}
		p, err := st.find(t, k)
		if err != nil {
			return row.Ref{}, err
		}
		d, err := t.DefinitionOf(read.Generation)
		if err != nil {
			return row.Ref{}, err
		}
		if reservation := r.reservation(ctx); reservation != nil && !admitted {
			if bytes := st.withStaged(p).GetBytes(k, read.View.Snapshot); bytes > admission.LargeBytes {
				if err := reservation.Need(ctx, bytes); err != nil {
					return row.Ref{}, err
				}
				// The state may be old after the wait.
				admitted = true
				continue
			}
		}
		p.Load.Read(k)
		found, err := st.withStaged(p).Get(k, read.View.Snapshot)
		// A file is gone if a flush has overtaken the read. The new state has the same rows.
		if err == nil || !errors.Is(err, block.ErrGone) && !errors.Is(err, sortedrun.ErrGone) || r.set.load() == st {
			return d.Of(found), err
		}
	}
}

// Scan implements Client. The stream goes on reading its trees through flushes, splits and moves.
func (r *reader) Scan(ctx context.Context, scan Scan) (vector.Stream, error) {
	_, unfolded, err := r.serving(ctx, &scan.Read)
	if err != nil {
		return nil, err
	}
	if scan.Stored && !r.options.ReadOnly {
		// The next backup can reuse leaves, but not cached rows. If the flush fails, a backup is wanted all the more.
		_ = r.flusher.Flush(ctx)
	}
	pin := r.dir.blocks.Pin()
	var space [2]*partition.Partition
	partitions, d, err := resolveScan(space[:0], r.set.load(), &scan)
	if err != nil {
		pin.Release()
		return nil, err
	}
	selection := partition.Selection{
		View: &d.View, Range: scan.Range, Only: scan.Only, Reverse: scan.Reverse, Transient: scan.Transient,
		Snapshot: scan.View.Snapshot, Private: scan.Private, NoPruning: r.options.NoPruning, Fallback: scan.Fallback, Unfolded: unfolded,
	}
	if reservation := r.reservation(ctx); reservation != nil {
		selection.Admit = func(bytes int64) error { return reservation.Need(ctx, bytes) }
	}
	source := partition.NewSource(partitions, selection, pin)
	switch {
	case scan.Stored:
		return source.Export(), nil
	case scan.Fragment != nil:
		return scan.Fragment.Partial(ctx, r.dir.temp, source), nil
	default:
		return source.Scan(scan.Limit), nil
	}
}

// resolveScan returns the partitions that a scan reads, and the schema of its rows.
func resolveScan(dst []*partition.Partition, st *state, scan *Scan) (partitions []*partition.Partition, d *layout.Definition, err error) {
	partitions, err = st.appendServed(dst, scan.Read, scan.Range)
	for i := 0; err == nil && i < len(partitions); i++ {
		err = partitions[i].Tree.CheckSnapshot(scan.View.Snapshot)
	}
	if err == nil {
		d, err = st.layout.Table(scan.Table).DefinitionOf(scan.Generation)
	}
	return partitions, d, err
}

// Estimate implements Client.
func (r *reader) Estimate(ctx context.Context, read Read, keys key.Range) (rows int64, _ error) {
	if _, err := r.set.serving(ctx, read.View.Revision); err != nil {
		return 0, err
	}
	pin := r.dir.blocks.Pin()
	defer pin.Release()
	partitions, err := r.set.load().appendServed(nil, read, keys)
	for i := 0; err == nil && i < len(partitions); i++ {
		var some int64
		if some, err = partitions[i].RowsIn(keys); block.IsDamage(err) {
			some, err = partitions[i].Tree.Rows(), nil
		}
		rows += some
	}
	return rows, err
}

// Digest sums up the rows that a snapshot sees in one copy, however they are stored.
type Digest struct {
	Rows int64 `cbor:"1,keyasint,omitempty"`
	// Sum adds up a hash of each row.
	Sum uint64 `cbor:"2,keyasint,omitempty"`
}

// Digest returns that of this node's copy of some keys, which may be a replica.
func (r *reader) Digest(ctx context.Context, read Read, keys key.Range) (digest Digest, err error) {
	read.AnyCopy = true
	rows, err := r.Scan(ctx, Scan{Read: read, Scan: backend.Scan{Range: keys}})
	if err != nil {
		return digest, err
	}
	defer rows.Close()
	t := r.set.layouts.Current().Table(read.Table)
	if t == nil {
		return digest, errElsewhere
	}
	d, err := t.DefinitionOf(read.Generation)
	if err != nil {
		return digest, err
	}
	var data []byte
	err = vector.EachRow(ctx, rows, func(b *vector.Batch, at int) (bool, error) {
		data = d.At(data[:0], b.Columns, at)
		digest.Rows, digest.Sum = digest.Rows+1, digest.Sum+xxhash.Sum64(data)
		return true, nil
	})
	return digest, err
}
