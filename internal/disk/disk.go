// Package disk holds what the files of a store have in common: a numbered name in a [Folder], a durable creation, and this header:
//
//	8 bytes magic | u32 format version | u32 file number | u32 checksum of those | u32 zero
//
// It also has two wrappers of a file system: [NewOverlay] for a read-only open, and [Watch], which notices a failed sync.
//
// A store needs two things that vfs does not promise, but that its default and in-memory file systems provide: a file from Create supports
// WriteAt, and a file can be synced while it is written. The health-checking wrapper of vfs panics at the second.
package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

// FormatVersion is the version of everything that a store writes. Each version only adds to the one before, so older files are read as
// they are, beside new ones.
const FormatVersion = 2

// HeaderBytes is the length of a file's header.
const HeaderBytes = 24

// CheckVersion refuses the format of a later release, which is not corruption.
func CheckVersion(path string, version uint32) error {
	if version > FormatVersion {
		return errs.NewerFormat(path, version, FormatVersion)
	}
	return nil
}

// Folder is a directory of numbered files of one kind.
type Folder struct {
	FS  vfs.FS
	Dir string
	// Magic is eight bytes.
	Magic  string
	Suffix string
}

// Path returns the name of a file.
func (f Folder) Path(number uint32) string {
	return f.FS.PathJoin(f.Dir, fmt.Sprintf("%08d%s", number, f.Suffix))
}

// List returns the numbers of the files in rising order, and makes the directory if it is missing.
func (f Folder) List() ([]uint32, error) {
	if err := MakeDir(f.FS, f.Dir); err != nil {
		return nil, err
	}
	names, err := f.FS.List(f.Dir)
	var numbers []uint32
	for _, name := range names {
		digits, ours := strings.CutSuffix(name, f.Suffix)
		if number, err := strconv.ParseUint(digits, 10, 32); ours && err == nil {
			numbers = append(numbers, uint32(number))
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

// Create makes a file whose name and header are durable.
func (f Folder) Create(number uint32) (vfs.File, error) {
	file, err := f.FS.Create(f.Path(number))
	if err != nil {
		return nil, err
	}
	if _, err = file.Write(f.header(number)); err == nil {
		err = file.Sync()
	}
	if err == nil {
		err = SyncDir(f.FS, f.Dir)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close(), f.FS.Remove(f.Path(number)))
	}
	return file, nil
}

func (f Folder) header(number uint32) []byte {
	header := binary.LittleEndian.AppendUint32([]byte(f.Magic), FormatVersion)
	header = binary.LittleEndian.AppendUint32(header, number)
	return binary.LittleEndian.AppendUint64(header, uint64(codec.Checksum(header)))
}

// Open opens a file for reading, and checks its header. Callers open only files that must exist, so a missing one is corruption.
func (f Folder) Open(number uint32) (vfs.File, error) {
	file, err := f.FS.Open(f.Path(number))
	if errors.Is(err, os.ErrNotExist) {
		return nil, errs.Missing(f.Path(number))
	}
	if err != nil {
		return nil, err
	}
	if err := f.checkHeader(file, number); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func (f Folder) checkHeader(file vfs.File, number uint32) error {
	path, header := f.Path(number), make([]byte, HeaderBytes)
	if err := ReadAt(file, path, header, 0); err != nil {
		return err
	}
	if binary.LittleEndian.Uint64(header[16:]) != uint64(codec.Checksum(header[:16])) {
		return errs.Corrupt(path, 0, codec.ErrChecksum)
	}
	if string(header[:8]) != f.Magic || binary.LittleEndian.Uint32(header[12:]) != number {
		return errs.Corrupt(path, 0, errors.New("the header belongs to another file"))
	}
	return CheckVersion(path, binary.LittleEndian.Uint32(header[8:]))
}

// ReadAt fills dst. A file that ends too early is corrupt.
func ReadAt(file vfs.File, path string, dst []byte, offset int64) error {
	n, err := file.ReadAt(dst, offset)
	switch {
	case n == len(dst):
		return nil
	case err == nil || errors.Is(err, io.EOF):
		return errs.Corrupt(path, offset, io.ErrUnexpectedEOF)
	default:
		return fmt.Errorf("reading %s at offset %d: %w", path, offset, err)
	}
}

// MakeDir makes a directory and its missing parents, durably.
func MakeDir(fs vfs.FS, dir string) error {
	parent := fs.PathDir(dir)
	if parent == dir {
		return nil
	}
	if _, err := fs.Stat(dir); err == nil {
		// Whoever made the directory may have crashed before the sync. A parent that cannot be synced at all was not changed by a store.
		err := SyncDir(fs, parent)
		if errors.Is(err, os.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
			return nil
		}
		return err
	}
	if err := MakeDir(fs, parent); err != nil {
		return err
	}
	if err := fs.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return SyncDir(fs, parent)
}

// SyncDir makes the names in a directory durable.
func SyncDir(fs vfs.FS, dir string) error {
	file, err := fs.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
