package server

import (
	"time"

	"github.com/kivi-engine/kivi/internal/wire"
)

type metrics struct{}

func (*metrics) observe(wire.Call, time.Duration, error) {}
