// Package gentle makes long background work leave most of a core to transactions. Go has no
// priorities, and a goroutine that only yields is run again before the network is polled.
package gentle

import "time"

const (
	// After each stint of work comes a rest that is restFactor times as long, up to longestRest.
	stint       = 250 * time.Microsecond
	restFactor  = 4
	longestRest = 20 * time.Millisecond
)

// Pacer returns a function to call between small steps of work, from one goroutine. It rests if busy says so.
func Pacer(busy func() bool) (rest func()) {
	start := time.Now()
	return func() {
		worked := time.Since(start)
		if worked < stint {
			return
		}
		if busy() {
			time.Sleep(min(restFactor*worked, longestRest))
		}
		start = time.Now()
	}
}
