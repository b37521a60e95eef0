package cli

import (
	"fmt"

	"github.com/dustin/go-humanize"
)

// A Size is written with a unit, such as 512MiB or 2GB.
type Size int64

// UnmarshalText takes sizes of memory.
func (b *Size) UnmarshalText(text []byte) error {
	const smallest, largest = 1 << 20, 1 << 50
	n, err := humanize.ParseBytes(string(text))
	if err != nil || n < smallest || n > largest {
		return fmt.Errorf("%q is not a size of memory, such as 512MiB or 2GiB", text)
	}
	*b = Size(n)
	return nil
}
