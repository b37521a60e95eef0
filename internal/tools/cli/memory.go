package cli

import (
	"fmt"
	"os"
	"runtime/debug"
	"strconv"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
)

// LimitMemory sets Go's soft memory limit from the budget of the process's stores and the limit of its container, so that the heap does not
// double between collections. The budget may be zero. GOMEMLIMIT takes precedence.
func LimitMemory(budget int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(cgroup.Own().SoftLimit(budget))
	}
}

// FitMemoryFlag lowers the default of --memory to what fits the container's limits.
func FitMemoryFlag(limits cgroup.Limits) kong.Option {
	return kong.Resolvers(kong.ResolverFunc(func(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (value any, err error) {
		if flag.Name == "memory" && flag.HasDefault {
			var usual Size
			err = usual.UnmarshalText([]byte(flag.Default))
			value = strconv.FormatInt(limits.Budget(int64(usual)), 10)
		}
		return value, err
	}))
}

// A Size is written with a unit, such as 512MiB or 2GB.
type Size int64

// UnmarshalText parses a size, and refuses one below 1 MiB.
func (b *Size) UnmarshalText(text []byte) error {
	const smallest, largest = 1 << 20, 1 << 50
	n, err := humanize.ParseBytes(string(text))
	if err != nil || n < smallest || n > largest {
		return fmt.Errorf("%q is not a size of memory, such as 512MiB or 2GiB", text)
	}
	*b = Size(n)
	return nil
}
