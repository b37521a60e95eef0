package main

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestVersion(t *testing.T) {
	report := decode[versionReport](t, "version")
	check.Equal(t, report, versionReport{Release: "(devel)", Format: disk.FormatVersion, Protocol: wire.Protocol})
	check.Equal(t, exits(t, exitOK, "version"), fmt.Sprintf("kivi (devel), format %d, protocol %d\n", report.Format, report.Protocol))
}
