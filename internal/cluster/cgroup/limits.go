// Package cgroup reads the memory and CPU limits that Linux's control groups, of version 1 or 2, put on this process. On
// other systems, and wherever the limits can't be read, it reports none. [Own] is the entry point.
package cgroup

import (
	"math"
	"os"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// Limits has zero for a resource that is not limited.
type Limits struct {
	MemoryBytes int64
	// Cores is the CPU quota, which may be a fraction. Go's runtime tells only a whole number of at least two.
	Cores float64
}

// Own returns the limits of this process, as they were at the first call.
var Own = sync.OnceValue(func() Limits {
	limits := Limits{Cores: cpuQuota(os.DirFS("/"))}
	if bytes, err := memlimit.FromCgroup(); err == nil && bytes <= math.MaxInt64 {
		limits.MemoryBytes = int64(bytes)
	}
	return limits
})

const (
	// runtimeBytes is what a process takes beside its store: the program, the Go runtime and etcd.
	runtimeBytes = 64 << 20
	leastBudget  = 16 << 20
)

// Budget returns the wanted memory budget, or the largest budget that fits the limit if that is less. A store
// takes up to twice its budget, since Go's collector lets the heap double.
func (l Limits) Budget(wanted int64) int64 {
	if l.MemoryBytes == 0 {
		return wanted
	}
	const mebibyte = 1 << 20
	return min(wanted, max((l.MemoryBytes-runtimeBytes)/2/mebibyte*mebibyte, leastBudget))
}

// SoftLimit returns Go's soft memory limit for a process whose stores have this budget in all. A budget of zero stands for
// a process whose memory goes mostly to other things. The result is math.MaxInt64 for no limit.
func (l Limits) SoftLimit(budget int64) int64 {
	soft := int64(math.MaxInt64)
	if budget > 0 {
		soft = max(budget+budget/2+runtimeBytes, 3*runtimeBytes)
	}
	if l.MemoryBytes > 0 {
		// The rest is for what Go does not count.
		soft = min(soft, l.MemoryBytes/10*9)
	}
	return soft
}
