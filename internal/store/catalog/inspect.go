package catalog

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/record"
	"github.com/cockroachdb/pebble/sstable"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

func errOlder(found, written sequence) error {
	return fmt.Errorf("the catalog ends at write %d, and had reached %d", found, written)
}

// inspect reads a catalog, and checks it against its seal and its witness. It changes no file. A missing catalog is empty.
func inspect(fs vfs.FS, dir string, logger *slog.Logger) (contents, witness, error) {
	found := contents{records: map[string][]byte{}}
	w, err := findWitness(fs, dir)
	if err != nil {
		return found, w, fmt.Errorf("reading the catalog: %w", err)
	}
	g := newGuard(fs, logger)
	g.readOnly = true
	err = g.explain(g.readAll(dir, found.records))
	if errors.As(err, new(diskError)) {
		return found, w, fmt.Errorf("reading the catalog: %w", err)
	}
	if err == nil {
		err = found.unseal(w)
	}
	if err != nil {
		return found, w, blame(fs, dir, err)
	}
	return found, w, nil
}

func (c *contents) unseal(w witness) error {
	stored, sealed := c.records[sealKey]
	delete(c.records, sealKey)
	if !sealed {
		c.seal.Digest = c.digest()
	} else if err := codec.Decode(stored, &c.seal); err != nil {
		return err
	}
	if c.seal.Sequence < w.seen {
		return errOlder(c.seal.Sequence, w.seen)
	}
	if c.seal.Digest != c.digest() {
		return errors.New("the catalog's records do not match their digest")
	}
	return nil
}

// blame returns an ErrCorrupt that names each file that can't be read to its end, or else the directory.
func blame(fs vfs.FS, dir string, cause error) error {
	names, _ := fs.List(dir)
	slices.Sort(names)
	var places []error
	for _, name := range names {
		path := fs.PathJoin(dir, name)
		data, err := readFile(fs, path)
		if err != nil {
			continue
		}
		if offset, damaged := findDamage(name, data); damaged {
			places = append(places, errs.Corrupt(path, offset, cause))
		}
	}
	if len(places) == 0 {
		return errs.Corrupt(dir, 0, cause)
	}
	return errors.Join(places...)
}

func readFile(fs vfs.FS, path string) ([]byte, error) {
	file, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(file)
	return data, errors.Join(err, file.Close())
}

const manifestPrefix = "MANIFEST-"

// findDamage checks one of Pebble's files.
func findDamage(name string, data []byte) (offset int64, damaged bool) {
	switch digits, isLog := strings.CutSuffix(name, ".log"); {
	case isLog:
		number, _ := strconv.ParseUint(digits, 10, 64)
		return findBadRecord(data, pebble.FileNum(number))
	case strings.HasPrefix(name, manifestPrefix):
		return findBadRecord(data, 0)
	case strings.HasSuffix(name, ".sst"):
		return findBadBlock(data)
	default:
		return 0, false
	}
}

// logTrailerBytes is the length of the trailer of a Pebble log that was closed.
const logTrailerBytes = 11

func findBadRecord(data []byte, log pebble.FileNum) (offset int64, damaged bool) {
	for records := record.NewReader(vfs.NewMemFile(data), log); ; {
		offset = records.Offset()
		r, err := records.Next()
		if err == nil {
			_, err = io.Copy(io.Discard, r)
		}
		if err != nil {
			return offset, !errors.Is(err, io.EOF) || int64(len(data))-offset > logTrailerBytes
		}
	}
}

func findBadBlock(data []byte) (offset int64, damaged bool) {
	err := func() (err error) {
		defer errs.Recover(&err)
		file, err := sstable.NewSimpleReadable(vfs.NewMemFile(data))
		if err != nil {
			return err
		}
		table, err := sstable.NewReader(file, sstable.ReaderOptions{})
		if err != nil {
			return err
		}
		return errors.Join(table.ValidateBlockChecksums(), table.Close())
	}()
	if err == nil {
		return 0, false
	}
	// Pebble gives the place only as text.
	_, place, _ := strings.Cut(err.Error(), "checksum mismatch at ")
	_, _ = fmt.Sscanf(place, "%d/", &offset)
	return offset, true
}
