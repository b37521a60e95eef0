//go:build unix

package localnodes

import (
	"os"
	"syscall"
)

// detached keeps a Ctrl-C at one node's terminal from reaching the nodes that it has started.
func detached() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

func terminate(p *os.Process) error { return p.Signal(syscall.SIGTERM) }
