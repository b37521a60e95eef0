//go:build unix

package localnodes

import (
	"os"
	"syscall"
)

// detached keeps a Ctrl-C at the terminal of one node from reaching those that it has asked for.
func detached() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

func terminate(p *os.Process) error { return p.Signal(syscall.SIGTERM) }
