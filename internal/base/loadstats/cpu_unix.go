//go:build unix

package loadstats

import (
	"syscall"
	"time"
)

// ProcessTime returns the processor time that this process has used, or zero if that can't be told.
func ProcessTime() time.Duration {
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) != nil {
		return 0
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
