// Package crash holds only tests: the sweeps that crash a store at every I/O,
// fail every I/O, and damage every file. They run a seeded sample, or with -all everything.
package crash
