package store

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/gofrs/flock"

	"github.com/kivi-engine/kivi/internal/disk"
)

var errInUse = errors.New("the directory is in use; close the other user, or connect to it if it is a server")

// lockDir locks a directory for one writer or for any readers, and returns a name of it that
// outlasts a change of the working directory. A writer makes the directory if need be.
func lockDir(files vfs.FS, dir string, readOnly bool) (_ string, _ io.Closer, err error) {
	if files == vfs.Default {
		if dir, err = filepath.Abs(dir); err != nil {
			return "", nil, err
		}
	}
	if info, err := files.Stat(dir); err == nil && !info.IsDir() {
		return "", nil, errors.New("it is a file, and a store is a directory")
	}
	if !readOnly {
		err = disk.MakeDir(files, dir)
	} else if _, err = files.Stat(files.PathJoin(dir, "catalog")); errors.Is(err, fs.ErrNotExist) {
		err = errors.New("there is no store there, and a read-only open makes none")
	}
	if err != nil {
		return "", nil, err
	}
	path := files.PathJoin(dir, "LOCK")
	if files != vfs.Default {
		lock, err := files.Lock(path)
		return dir, lock, err
	}
	// Unlike the lock of vfs, this one can be shared, and goes by the file and not by its name.
	lock := flock.New(path)
	try := lock.TryLock
	if readOnly {
		if _, err := files.Stat(path); errors.Is(err, fs.ErrNotExist) {
			// No writer has had this copy open.
			return dir, lock, nil
		}
		try = lock.TryRLock
	}
	locked, err := try()
	if err == nil && !locked {
		err = errInUse
	}
	return dir, lock, err
}
