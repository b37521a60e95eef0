package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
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

// Damage is a damaged block, and the keys of the tree that has it. That tree may not be cut or joined either.
type Damage struct {
	Table schema.TableID
	Keys  key.Range
	// Cause names the file and the offset, and so tells one damaged block from another.
	Cause error
}

// ScrubbedBytes returns what the background scrub has read so far.
func (s *Store) ScrubbedBytes() int64 { return s.scrubbed.Load() }

// scrubbing says which blocks a scrub reads, and what it does after each step. Either may be nil.
type scrubbing struct {
	segments map[block.SegmentID]bool
	rest     func(bytes int64)
}

func (how scrubbing) wants(ref block.Ref) bool {
	return how.segments == nil || how.segments[ref.Segment]
}

// keepScrubbing reads every block again and again, so that damage is found while another copy is still good. Damaged then lists it.
func (s *Store) keepScrubbing() {
	paced := scrubbing{rest: func(bytes int64) {
		s.scrubbed.Add(bytes)
		_ = wait.Sleep(s.ctx, time.Duration(bytes)*time.Second/scrubBytesPerSecond)
	}}
	for pause := firstScrub; wait.Sleep(s.ctx, pause) == nil; pause = scrubPause {
		if _, err := s.scrubAll(s.ctx, paced); err != nil && s.ctx.Err() == nil {
			s.settings.Logger.Warn("the scrub could not read every block", "cause", err)
		}
	}
}

func (s *Store) scrubAll(ctx context.Context, how scrubbing) (all []Damage, failure error) {
	for _, table := range slices.Collect(maps.Keys(s.state.Load().tables)) {
		found, err := s.scrub(ctx, table, key.Range{}, how)
		all, failure = append(all, found...), cmp.Or(failure, err)
	}
	return all, failure
}

// scrub returns the damage in the copies that the node is meant to have of some keys. It holds nothing
// between its steps, so that it keeps no space from being freed.
func (s *Store) scrub(ctx context.Context, table schema.TableID, keys key.Range, how scrubbing) (all []Damage, err error) {
	defer errs.Recover(&err)
	for more := true; more && ctx.Err() == nil; {
		tree, whole := s.firstTree(table, keys)
		if tree == nil {
			break
		}
		step, err := tree.Scrub(keys.Intersect(whole), how.wants)
		if newest, _ := s.firstTree(table, keys); errors.Is(err, block.ErrGone) && newest != tree {
			continue
		}
		if err != nil {
			return all, err
		}
		for _, cause := range step.Damage {
			all = append(all, Damage{Table: table, Keys: whole, Cause: fmt.Errorf("table %q: %w", tree.Table().Name, cause)})
		}
		if keys, more = keys.Beyond(step.Keys, false); how.rest != nil {
			how.rest(step.Bytes)
		}
	}
	return all, ctx.Err()
}

// firstTree returns the first wanted tree that has some of keys, or nil, and all its keys.
func (s *Store) firstTree(table schema.TableID, keys key.Range) (*btree.Tree, key.Range) {
	st := s.state.Load()
	for _, p := range st.from(table, keys.From) {
		if !p.Range.Overlaps(keys) {
			break
		}
		if !s.unwanted(st, p) {
			return p.Tree, p.Range
		}
	}
	return nil, keys
}

// Damaged implements node.Store.
func (s *Store) Damaged(ctx context.Context) (found []Damage) {
	suspects := s.blocks.TakeSuspects()
	if len(suspects) > 0 {
		// Known damage makes its segment a suspect again at each call, so this also finds out when it is gone.
		found, _ = s.scrubAll(ctx, scrubbing{segments: suspects})
	}
	return found
}

// Verify implements node.Owner.
func (s *Store) Verify(ctx context.Context, revision layout.Revision, table schema.TableID, keys key.Range) error {
	st, err := s.serving(ctx, revision)
	if err == nil {
		_, err = s.stacks(nil, st, Read{Table: table, AnyCopy: true}, keys)
	}
	if err != nil {
		return err
	}
	found, err := s.scrub(ctx, table, keys, scrubbing{})
	if len(found) > 0 {
		return found[0].Cause
	}
	return err
}
