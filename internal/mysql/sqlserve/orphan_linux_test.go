//go:build gms_pure_go

package sqlserve

import "syscall"

// endsWithTest keeps a server from outliving a test that crashes.
func endsWithTest() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
