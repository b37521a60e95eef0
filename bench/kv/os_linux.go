package kv

import (
	"os"

	"golang.org/x/sys/unix"
)

// evict takes a file out of the operating system's cache.
func evict(file *os.File) error {
	if err := file.Sync(); err != nil {
		return err
	}
	return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
}
