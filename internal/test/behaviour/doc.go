// Package behaviour tests KiVi as programs use it. One suite runs against an
// embedded store, a node of a cluster, and a client of that cluster.
package behaviour
