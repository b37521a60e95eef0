package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

const (
	// scrubBytesPerSecond is the rate of the background scrub.
	scrubBytesPerSecond = 8 << 20
	// firstScrub is the time from the start to the first pass, and scrubPause that between passes.
	firstScrub = 5 * time.Second
	scrubPause = 30 * time.Second
)

// Damage is a damaged block, and all the keys of the tree that has it, since such a tree may be impossible to cut or to join.
type Damage struct {
	Table schema.TableID
	Keys  key.Range
	// Cause names the file and the offset, and so tells one damaged block from another.
	Cause error
}

// scrubber tests the checksums of the trees' blocks.
type scrubber struct {
	set      *partitionSet
	dir      *directory
	logger   *slog.Logger
	scrubbed atomic.Int64
}

// scrubOptions limits a scrub to some segments, and is called after each of its steps. Either may be nil.
type scrubOptions struct {
	segments  map[block.SegmentID]bool
	afterStep func(bytes int64)
}

func (o scrubOptions) wants(ref block.Ref) bool { return o.segments == nil || o.segments[ref.Segment] }

// run reads every block again and again, so that damage is found while another copy is still good. Damaged then lists it.
func (s *scrubber) run() {
	ctx := s.set.open
	paced := scrubOptions{afterStep: func(bytes int64) {
		s.scrubbed.Add(bytes)
		_ = wait.Sleep(ctx, time.Duration(bytes)*time.Second/scrubBytesPerSecond)
	}}
	for pause := firstScrub; wait.Sleep(ctx, pause) == nil; pause = scrubPause {
		if _, err := s.scrubAll(ctx, paced); err != nil && ctx.Err() == nil {
			s.logger.Warn("the scrub could not read every block", "cause", err)
		}
	}
}

// ScrubbedBytes returns what the background scrub has read so far.
func (s *scrubber) ScrubbedBytes() int64 { return s.scrubbed.Load() }

func (s *scrubber) scrubAll(ctx context.Context, options scrubOptions) (all []Damage, failure error) {
	for _, table := range slices.Collect(maps.Keys(s.set.load().tables)) {
		found, err := s.scrub(ctx, table, key.Range{}, options)
		all, failure = append(all, found...), cmp.Or(failure, err)
	}
	return all, failure
}

// scrub returns the damage in the node's copies of some keys. It pins nothing, so that it keeps no space from being freed.
func (s *scrubber) scrub(ctx context.Context, table schema.TableID, keys key.Range, options scrubOptions) (all []Damage, err error) {
	defer errs.Recover(&err)
	for more := true; more && ctx.Err() == nil; {
		tree, bounds := s.firstTree(table, keys)
		if tree == nil {
			break
		}
		step, err := tree.Scrub(keys.Intersect(bounds), options.wants)
		if errors.Is(err, block.ErrGone) {
			if newest, _ := s.firstTree(table, keys); newest != tree {
				continue
			}
		}
		if err != nil {
			return all, err
		}
		for _, cause := range step.Damage {
			all = append(all, Damage{Table: table, Keys: bounds, Cause: fmt.Errorf("table %q: %w", tree.Table().Name, cause)})
		}
		if keys, more = keys.Beyond(step.Keys, false); options.afterStep != nil {
			options.afterStep(step.Bytes)
		}
	}
	return all, ctx.Err()
}

// firstTree returns the first tree that has some of keys and is not obsolete, or nil, and that tree's bounds.
func (s *scrubber) firstTree(table schema.TableID, keys key.Range) (*btree.Tree, key.Range) {
	st := s.set.load()
	for _, p := range st.from(table, keys.From) {
		if !p.Range.Overlaps(keys) {
			break
		}
		if !st.obsolete(p) {
			return p.Tree, p.Range
		}
	}
	return nil, keys
}

// Damaged returns the damage that reads or the background scrub have met, as far as it is still there.
func (s *scrubber) Damaged(ctx context.Context) (found []Damage) {
	if suspects := s.dir.blocks.TakeSuspects(); len(suspects) > 0 {
		// Known damage makes its segment a suspect again at each call, so this also finds out when it is gone.
		found, _ = s.scrubAll(ctx, scrubOptions{segments: suspects})
	}
	return found
}

// Verify tests the checksums of this node's copy of some keys, which may be a replica.
func (s *scrubber) Verify(ctx context.Context, revision layout.Revision, table schema.TableID, keys key.Range) error {
	st, err := s.set.serving(ctx, revision)
	if err == nil {
		_, err = st.appendServed(nil, Read{Table: table, AnyCopy: true}, keys)
	}
	if err != nil {
		return err
	}
	found, err := s.scrub(ctx, table, keys, scrubOptions{})
	if len(found) > 0 {
		return found[0].Cause
	}
	return err
}
