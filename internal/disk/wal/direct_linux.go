package wal

import "golang.org/x/sys/unix"

func setDirect(fd uintptr, on bool) error {
	flags, err := unix.FcntlInt(fd, unix.F_GETFL, 0)
	if err != nil {
		return err
	}
	if flags &^= unix.O_DIRECT; on {
		flags |= unix.O_DIRECT
	}
	_, err = unix.FcntlInt(fd, unix.F_SETFL, flags)
	return err
}

// allocate extends a file with space that reads as zeros. Unlike vfs.File.Preallocate, it also sets the file's size.
func allocate(fd uintptr, offset, bytes int64) error {
	return unix.Fallocate(int(fd), 0, offset, bytes)
}
