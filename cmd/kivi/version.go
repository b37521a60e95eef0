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
	r := versionReport{Release: release(), Format: disk.FormatVersion, Protocol: wire.Protocol}
	return f.report(c, r, "kivi %s, format %d, protocol %d", r.Release, r.Format, r.Protocol)
}

// release returns the version that the go command recorded from the tag or the commit. go run and go test record none.
func release() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
