//go:build !linux

package kv

import (
	"errors"
	"os"
)

func evict(*os.File) error { return errors.New("the key-value work needs Linux") }
