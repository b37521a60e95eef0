package engine

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/disk"
)

// lockDir makes a directory if need be and locks it. It returns its one true
// name, since within a process the lock goes by name.
func lockDir(files vfs.FS, dir string) (_ string, lock io.Closer, err error) {
	if files == vfs.Default {
		if dir, err = filepath.Abs(dir); err != nil {
			return "", nil, err
		}
	}
	if err := disk.MakeDir(files, dir); err != nil {
		return "", nil, err
	}
	if info, err := files.Stat(dir); err == nil && !info.IsDir() {
		return "", nil, errors.New("it is a file, and a store is a directory")
	}
	if files == vfs.Default {
		if dir, err = filepath.EvalSymlinks(dir); err != nil {
			return "", nil, err
		}
	}
	lock, err = files.Lock(files.PathJoin(dir, "LOCK"))
	if pathErr := new(fs.PathError); err != nil && !errors.As(err, &pathErr) {
		err = fmt.Errorf("the directory is in use; close the other user, or connect to it if it is a server (%w)", err)
	}
	return dir, lock, err
}
