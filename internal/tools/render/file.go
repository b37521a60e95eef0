package render

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// ToFile gives write a file that takes the place of path only once it is whole.
// A pipe or a device can't be replaced, and is written directly.
func ToFile(path string, write func(io.Writer) error) error {
	old, err := os.Stat(path)
	exists := err == nil
	if exists && !old.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return cannotWrite(path, err)
		}
		return errors.Join(write(f), f.Close())
	}
	// Write through a link, and let nobody new read what replaces a private file.
	target, mode := path, fs.FileMode(0o666)
	if exists {
		if target, err = filepath.EvalSymlinks(path); err != nil {
			return cannotWrite(path, err)
		}
		mode = old.Mode().Perm()
	}
	draft := filepath.Join(filepath.Dir(target), ".kivi-"+rand.Text())
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return cannotWrite(path, err)
	}
	if err = write(f); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(draft, target)
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft))
	}
	return nil
}

// cannotWrite names the file that was asked for, and not its draft.
func cannotWrite(path string, err error) error {
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathError.Err
	}
	return fmt.Errorf("can't write %s: %w; choose another path", path, err)
}
