// Package sim holds only tests: a deterministic simulation of a cluster. The transaction managers, conflict managers, loggers and leader
// are the real ones. The clock, the network and the stores are simulated. Start at world_test.go.
//
// Everything runs under the virtual clock of testing/synctest. One queue orders the events, and the next event is taken only when every
// goroutine is blocked again. The fate of a message follows from a hash of the seed and the message. So neither scheduling nor map order
// can change a run, and a seed replays it.
package sim
