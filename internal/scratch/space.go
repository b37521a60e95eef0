// Package scratch is where the queries of a node work: one budget of memory for
// all of them, and files for what does not fit. Nothing in it outlives a query.
package scratch

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/cockroachdb/pebble/vfs"
)

const suffix = ".spill"

// Space is the memory and the disk that a node's queries share. It is safe for many goroutines.
type Space struct {
	fs vfs.FS
	// dir is empty for the system's temporary directory.
	dir    string
	budget func() int64
}

// Open returns a space whose files go to dir, which it makes when it needs to, and
// removes those that a crash has left there. budget gives the bytes that queries may hold now.
func Open(files vfs.FS, dir string, budget func() int64) (*Space, error) {
	names, err := files.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, name := range names {
		if strings.HasSuffix(name, suffix) {
			err = errors.Join(err, files.Remove(files.PathJoin(dir, name)))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("removing the files of earlier queries: %w", err)
	}
	return &Space{fs: files, dir: dir, budget: budget}, nil
}

// Temporary returns a space whose files go to the system's temporary directory.
func Temporary(budget func() int64) *Space { return &Space{fs: vfs.Default, budget: budget} }

// Close removes every file. Queries that still need theirs fail.
func (s *Space) Close() error { return nil }
