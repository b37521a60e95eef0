package importer

import (
	"cmp"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi"
)

// DefaultMemoryBytes is the budget of an import that is given none.
const DefaultMemoryBytes = 256 << 20

// ordinaryExpansion is more than ordinary data grows when it is unpacked.
const ordinaryExpansion = 16

// An allowance bounds the parts of a Parquet or Arrow file that are in memory, once they are unpacked.
type allowance struct {
	// usual is for all the parts that are read side by side.
	usual int64
	// largest is for one part that can only be read whole: a page, a batch or a footer.
	largest int64
}

// allowanceFor keeps to a budget that the user gave. Otherwise it lets a large file
// have large parts, as its writer chose them, but no small file can take much memory.
func allowanceFor(in *input, options Options) allowance {
	half := cmp.Or(options.MemoryBytes, DefaultMemoryBytes) / 2
	if options.MemoryBytes != 0 {
		return allowance{half, half}
	}
	return allowance{half, max(half, ordinaryExpansion*in.size)}
}

func (a allowance) exceededBy(part, remedy string) error {
	return fmt.Errorf("%w: %s takes more than %s of memory once it is unpacked; write the file with %s, or raise --memory",
		kivi.ErrTooLarge, part, humanize.IBytes(uint64(a.largest)), remedy)
}
