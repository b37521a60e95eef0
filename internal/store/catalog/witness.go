package catalog

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/disk"
)

const witnessPrefix = "witness-"

// witness is an empty file whose name records the last durable write. Unlike a file's contents, a name cannot be torn or rot.
type witness struct {
	dir string
	// seen is zero while there is no file.
	seen sequence
}

func findWitness(fs vfs.FS, dir string) (witness, error) {
	w := witness{dir: dir}
	names, err := fs.List(dir)
	if errors.Is(err, os.ErrNotExist) {
		return w, nil
	}
	for _, name := range names {
		digits, ours := strings.CutPrefix(name, witnessPrefix)
		if number, err := strconv.ParseUint(digits, 10, 64); ours && err == nil {
			w.seen = max(w.seen, sequence(number))
		}
	}
	return w, err
}

// IsWritten reports whether a directory holds a catalog that has been written to.
func IsWritten(fs vfs.FS, dir string) (bool, error) {
	w, err := findWitness(fs, dir)
	return w.seen > 0, err
}

func (w *witness) path(fs vfs.FS, s sequence) string {
	return fs.PathJoin(w.dir, fmt.Sprint(witnessPrefix, s))
}

// advance records a write, which must already be durable.
func (w *witness) advance(fs vfs.FS, to sequence) (err error) {
	switch {
	case to == w.seen:
	case w.seen > 0:
		err = fs.Rename(w.path(fs, w.seen), w.path(fs, to))
	default:
		var file vfs.File
		if file, err = fs.Create(w.path(fs, to)); err == nil {
			err = file.Close()
		}
	}
	if w.seen = to; err != nil {
		return err
	}
	return disk.SyncDir(fs, w.dir)
}
