//go:build !linux

package wal

import "errors"

func setDirect(uintptr, bool) error { return errors.ErrUnsupported }

func allocate(uintptr, int64, int64) error { return errors.ErrUnsupported }
