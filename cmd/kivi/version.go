package main

import (
	"runtime/debug"

	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk"
)

type versionCommand struct {
	jsonFlag
}

type versionReport struct {
	Release  string `json:"release"`
	Format   int    `json:"format"`
	Protocol int    `json:"protocol"`
}

func (versionCommand) Help() string { return examples("kivi version") }

func (f versionCommand) Run(c *console) error {
	report := versionReport{Release: release(), Format: disk.FormatVersion, Protocol: wire.Protocol}
	if f.JSON {
		return c.printJSON(report)
	}
	return c.say("kivi %s, format %d, protocol %d", report.Release, report.Format, report.Protocol)
}

// release is what the go command made of the tag or the commit. It leaves that out for go run and go test.
func release() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
