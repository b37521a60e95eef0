package balancer

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"time"
)

const (
	commandTimeout = 10 * time.Minute
	keptOutput     = 1 << 10
)

// runCommand calls the operator's command, without a shell, with a direction and an address after its own arguments.
func (b *Balancer) runCommand(ctx context.Context, direction, address string) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, b.Command[0], slices.Concat(b.Command[1:], []string{direction, address})...)
	var output tail
	// A node that the command has started may have inherited the pipe, and keep it open.
	command.Stdout, command.Stderr, command.WaitDelay = &output, &output, time.Second
	if err := command.Run(); err != nil && (command.ProcessState == nil || !command.ProcessState.Success()) {
		return fmt.Errorf("%s %s: %w: %s", b.Command[0], direction, err, strings.ToValidUTF8(strings.TrimSpace(string(output)), ""))
	}
	return nil
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(len(*t)-keptOutput, 0):]
	return len(p), nil
}
