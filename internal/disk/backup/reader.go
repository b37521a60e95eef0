package backup

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"
	"github.com/gofrs/flock"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

var errBusy = errors.New("it is in use by another backup or restore")

// Reader reads a backup. It is for one goroutine.
type Reader struct {
	*Manifest
	dir   string
	lock  *flock.Flock
	packs map[packID]*pack
}

type pack struct {
	*os.File
	size int64
}

func newReader(dir string) *Reader {
	return &Reader{dir: dir, lock: flock.New(filepath.Join(dir, lockFile)), packs: map[packID]*pack{}}
}

func acquire(try func() (bool, error)) error {
	locked, err := try()
	if err == nil && !locked {
		return errBusy
	}
	return err
}

// Open checks the manifest of a backup, and keeps writers out until Close.
func Open(dir string) (r *Reader, err error) {
	r = newReader(dir)
	// A copy without a lock file has no writer, and may be on a read-only medium.
	if _, missing := os.Stat(r.lock.Path()); missing == nil {
		err = acquire(r.lock.TryRLock)
	}
	if err == nil {
		r.Manifest, err = readManifest(dir)
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Reader) pack(id packID) (*pack, error) {
	if p := r.packs[id]; p != nil {
		return p, nil
	}
	file, err := os.Open(packPath(r.dir, id))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errs.Missing(packPath(r.dir, id))
	}
	if err != nil {
		return nil, err
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	r.packs[id] = &pack{file, size}
	return r.packs[id], nil
}

// Read returns the bytes of a part, having verified them.
func (r *Reader) Read(part Part) ([]byte, error) {
	p, err := r.pack(part.Pack)
	if err != nil {
		return nil, err
	}
	if part.Offset < 0 || part.Offset > p.size-int64(part.Length) {
		return nil, r.Corrupt(part, io.ErrUnexpectedEOF)
	}
	data := make([]byte, part.Length)
	if _, err := p.ReadAt(data, part.Offset); err != nil {
		return nil, err
	}
	if xxhash.Sum64(data) != part.Hash {
		return nil, r.Corrupt(part, codec.ErrChecksum)
	}
	return data, nil
}

// Corrupt returns the error for a part whose content is wrong.
func (r *Reader) Corrupt(part Part, cause error) error {
	return errs.Corrupt(packPath(r.dir, part.Pack), part.Offset, cause)
}

func (r *Reader) closePacks() (err error) {
	for _, p := range r.packs {
		err = errors.Join(err, p.Close())
	}
	clear(r.packs)
	return err
}

// Close closes the files, and releases the lock.
func (r *Reader) Close() error { return errors.Join(r.closePacks(), r.lock.Close()) }
