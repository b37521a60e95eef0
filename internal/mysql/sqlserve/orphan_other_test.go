//go:build gms_pure_go && !linux

package sqlserve

import "syscall"

// endsWithTest has no means here to keep a server from outliving a test that crashes.
func endsWithTest() *syscall.SysProcAttr { return nil }
