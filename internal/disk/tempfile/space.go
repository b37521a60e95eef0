// Package tempfile gives the queries of a node one shared memory budget, and temporary files for what does not fit. Nothing in it outlives
// a query.
//
// An operator takes a [Lease] on the node's [Space]. Each of its hash tables and buffers reports its size to a [Grant], and spills to a [Run]
// on disk when the grant cannot grow.
package tempfile

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"
)

const suffix = ".spill"

// Space is the memory and the disk that a node's queries share. It is safe for many goroutines.
type Space struct {
	fs vfs.FS
	// dir is empty for the system's temporary directory.
	dir    string
	budget func() int64
	// held is the bytes in all grants, and grants counts the grants that have any.
	held, grants atomic.Int64

	mu       sync.Mutex
	files    map[*File]bool
	lastFile uint64
	closed   bool
}

// Open returns a space whose files go to dir, which it creates on demand. It removes the files that a crash has left there. budget returns
// the bytes that queries may hold now.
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
	return &Space{fs: files, dir: dir, budget: budget, files: map[*File]bool{}}, nil
}

// Temporary returns a space whose files go to the system's temporary directory.
func Temporary(budget func() int64) *Space {
	return &Space{fs: vfs.Default, budget: budget, files: map[*File]bool{}}
}

// Budget returns the bytes of memory that queries may hold now.
func (s *Space) Budget() int64 { return s.budget() }

// Held returns the bytes of memory that queries hold.
func (s *Space) Held() int64 { return s.held.Load() }

// Close removes every file. Queries that still need theirs fail.
func (s *Space) Close() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	return s.removeFiles(func(*File) bool { return true })
}

func (s *Space) removeFiles(chosen func(*File) bool) (err error) {
	s.mu.Lock()
	files := slices.Collect(maps.Keys(s.files))
	s.mu.Unlock()
	for _, f := range files {
		if chosen(f) {
			err = errors.Join(err, f.remove())
		}
	}
	return err
}
