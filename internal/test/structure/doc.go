// Package structure has only tests: of which package may import which, and of the Go in the docs.
package structure
