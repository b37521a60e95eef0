// Package structure has only tests: of which package may import which, and of the README's example.
package structure
