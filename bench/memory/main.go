//go:build linux

// Command memory works on far more data than its budget, checks the answers, and prints
// the peak resident memory. Each scenario needs a process of its own for that. Like a program
// that embeds KiVi, it links no server, whose code would count too; see ./served for a node.
//
//	go -C bench run ./memory table          3 GB under 256 MiB: load, update, scan, reopen
//	go -C bench run ./memory transaction    1 GB in one transaction under 64 MiB, beside small commits
//	go -C bench run ./memory queries        sorts, groups and DISTINCT of 460 MB under 64 MiB
//	go -C bench run ./memory reader         32,000 updates of a 10 KB row under 256 MiB, beside an old reader
//	go -C bench run ./memory puts           twelve 30 MB puts at once under 256 MiB, embedded
package main

import (
	"fmt"
	"os"

	"github.com/kivi-engine/kivi/bench/memory/peak"
)

var scenarios = map[string]peak.Scenario{
	"table":       {Budget: 256 << 20, Run: largeTable},
	"transaction": {Budget: 64 << 20, Run: largeTransaction},
	"queries":     {Budget: 64 << 20, Run: largeQueries},
	"reader":      {Budget: 256 << 20, Run: oldReader},
	"puts":        {Budget: 256 << 20, Run: largePuts},
}

func main() {
	if len(os.Args) != 2 || scenarios[os.Args[1]].Run == nil {
		fmt.Fprintln(os.Stderr, "usage: memory table|transaction|queries|reader|puts")
		os.Exit(2)
	}
	if err := scenarios[os.Args[1]].Measure(); err != nil {
		fmt.Fprintln(os.Stderr, "memory:", err)
		os.Exit(1)
	}
}
