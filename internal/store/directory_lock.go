package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/gofrs/flock"

	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/store/catalog"
)

const lockFile = "LOCK"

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
	if err := refuseForeign(files, dir); err != nil {
		return "", nil, err
	}
	if !readOnly {
		err = disk.MakeDir(files, dir)
	} else if _, err = files.Stat(files.PathJoin(dir, "catalog")); errors.Is(err, fs.ErrNotExist) {
		err = errors.New("there is no store there, and a read-only open makes none")
	}
	if err != nil {
		return "", nil, err
	}
	path := files.PathJoin(dir, lockFile)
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

// refuseForeign keeps a new store out of folders that hold somebody else's files, which it might take for its own and delete.
// A store has its lock before any other file, and a copy that was made without the lock has a catalog.
func refuseForeign(files vfs.FS, dir string) error {
	if _, err := files.Stat(files.PathJoin(dir, lockFile)); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, folder := range []string{"catalog", "segments", "log", "spill", "etcd"} {
		// Even an empty log would say that a catalog has been lost.
		if names, err := files.List(files.PathJoin(dir, folder)); err != nil || len(names) == 0 && folder != "log" {
			continue
		}
		if written, err := catalog.IsWritten(files, files.PathJoin(dir, "catalog")); written || err != nil {
			return err
		}
		return fmt.Errorf("it is not a store, and has a folder %s, which a store needs for itself; give a new directory", folder)
	}
	return nil
}
