package cli

import (
	"os"
	"runtime/debug"
	"strconv"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
)

// LimitMemory makes Go's collector work harder as the process outgrows the budget of its stores, or
// nears the limit of its container, instead of letting the heap double. A budget may be zero. GOMEMLIMIT overrules it.
func LimitMemory(budget int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(cgroup.Own().SoftLimit(budget))
	}
}

// FitMemoryFlag lowers the default of --memory to what fits some limits.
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
