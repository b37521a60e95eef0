//go:build unix

package faults

import (
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/setup"
)

func tuneCluster(*setup.Settings, func() time.Time) {}

var strict = kivi.TxnOptions{}
