package kernel

import (
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

func TestMixHashes(t *testing.T) {
	eachSample(t, func(s sample) {
		hashes, digests := rawbytes.As[uint64](s.codes(8)), rawbytes.As[uint64](s.codes(8))
		agree(t, "MixHashes", func() []uint64 {
			mixed := slices.Clone(hashes)
			MixHashes(mixed, digests)
			return mixed
		})
	})
}
