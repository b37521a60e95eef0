package localnodes

import (
	"os"
	"syscall"
)

func detached() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// terminate kills, since Windows has no signal to send.
func terminate(p *os.Process) error { return p.Kill() }
