// Package sim holds only tests: a deterministic simulation of a cluster. The managers, the conflict
// managers, the loggers and the leader are the real ones. The clock, the network and the stores are not.
//
// All runs under the virtual clock of testing/synctest. One queue orders the events, and the next is taken only when
// every goroutine is blocked again. What happens to a message follows from a hash of the seed and of the message itself.
// So neither the order in which goroutines run nor that of a map can change a run, and a seed replays it.
package sim
