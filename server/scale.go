package server

import (
	"errors"
	"fmt"
	"os/exec"

	"github.com/kivi-engine/kivi/internal/cluster/config"
)

// scale checks the options for scaling now, rather than when the cluster first needs a node.
func scale(settings *config.Settings, options Options) error {
	switch {
	case len(options.ScaleCommand) == 0 && options.MinNodes == 0 && options.MaxNodes == 0:
		return nil
	case len(options.ScaleCommand) == 0:
		return errors.New("--min-nodes and --max-nodes need a --scale-command")
	case options.MinNodes < 0 || options.MaxNodes < max(options.MinNodes, 1):
		return errors.New("--scale-command needs --max-nodes, of at least 1 and at least --min-nodes")
	}
	if _, err := exec.LookPath(options.ScaleCommand[0]); err != nil {
		return fmt.Errorf("--scale-command is one program, whose arguments go in --scale-arg: %w", err)
	}
	settings.ScaleCommand, settings.Scaling.MinNodes, settings.Scaling.MaxNodes = options.ScaleCommand, options.MinNodes, options.MaxNodes
	return nil
}
