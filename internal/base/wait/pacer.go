package wait

import "time"

const (
	// After at least shortestWork comes a pause that is pauseFactor times as long as the work, up to longestPacerPause.
	shortestWork      = 250 * time.Microsecond
	pauseFactor       = 4
	longestPacerPause = 20 * time.Millisecond
)

// Pacer returns a function for one goroutine to call between small steps of background work. While busy reports true, the function sleeps
// so that the work uses at most 20% of a core. Yielding is not enough: Go has no priorities, and resumes a goroutine that has yielded
// before it polls the network.
func Pacer(busy func() bool) (pause func()) {
	start := time.Now()
	return func() {
		worked := time.Since(start)
		if worked < shortestWork {
			return
		}
		if busy() {
			time.Sleep(min(pauseFactor*worked, longestPacerPause))
		}
		start = time.Now()
	}
}
