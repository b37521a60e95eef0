//go:build !linux

package wal

import "errors"

func setDirect(uintptr, bool) error { return errors.ErrUnsupported }
