package btree

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// scrubStepBytes is roughly how much one call of Scrub reads.
const scrubStepBytes = 512 << 10

// Scrubbed is the result of one step of a scrub.
type Scrubbed struct {
	// Keys is the prefix of the requested range that the step has covered.
	Keys  key.Range
	Bytes int64
	// Damage has an error for each node that can't be read.
	Damage []error
}

// Scrub verifies the on-disk checksums of the first blocks that hold keys. It reads only the blocks that wanted accepts, and unlike Check
// it decodes no leaf. It needs no pin, and returns block.ErrGone if the tree has been replaced meanwhile.
func (t *Tree) Scrub(keys key.Range, wanted func(block.Ref) bool) (Scrubbed, error) {
	s := scrubber{Tree: t, wanted: wanted, verifier: t.forest.blocks.NewVerifier(), Scrubbed: Scrubbed{Keys: keys}}
	var err error
	if !t.empty() {
		err = s.scrub(&t.root, t.height, keys)
	}
	return s.Scrubbed, err
}

type scrubber struct {
	*Tree
	Scrubbed
	wanted   func(block.Ref) bool
	verifier *block.Verifier
	// progress says that the step has got past a leaf or a damaged branch, and so may end.
	progress bool
}

func (s *scrubber) scrub(c *child, height int, keys key.Range) error {
	if !keys.Overlaps(s.Keys) {
		return nil
	}
	if s.progress && s.Scrubbed.Bytes >= scrubStepBytes {
		s.Keys.To = slices.Clone(keys.From)
		return nil
	}
	b, err := s.verify(c, height)
	if s.progress = s.progress || b == nil; block.IsDamage(err) {
		s.Damage = append(s.Damage, err)
		return nil
	}
	for i := 0; err == nil && b != nil && i < len(b.children); i++ {
		err = s.scrub(&b.children[i], height-1, keys.Intersect(b.bounds(i, i)))
	}
	return err
}

// verify checks the blocks of a node, and returns the node if it is a branch.
func (s *scrubber) verify(c *child, height int) (*branch, error) {
	for _, ref := range c.blocks() {
		if !s.wanted(ref) {
			continue
		}
		s.Scrubbed.Bytes += int64(ref.Length)
		if err := s.verifier.Verify(ref); err != nil {
			return nil, err
		}
	}
	if height < 0 {
		return nil, nil
	}
	return s.branch(c)
}
