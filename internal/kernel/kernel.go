// Package kernel holds the innermost loops of a query.
package kernel

// Name returns the set of kernels in use.
func Name() string { return "pure Go" }
