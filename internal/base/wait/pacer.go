package wait

import "time"

const (
	// After each stint of work comes a rest that is restFactor times as long, up to longestRest.
	stint       = 250 * time.Microsecond
	restFactor  = 4
	longestRest = 20 * time.Millisecond
)

// Pacer returns a function for one goroutine to call between small steps of background work. While busy
// reports true, it sleeps so that the work uses at most 20% of a core. Yielding would not do: Go has no
// priorities, and runs a goroutine that only yields again before it polls the network.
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
