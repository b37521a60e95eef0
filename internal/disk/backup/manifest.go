// Package backup reads and writes backups, which hold the stored parts of every table as of one snapshot. A later backup into the same
// directory adds only the parts that are new.
//
//	manifest   header | u32 checksum | CBOR: the snapshot, and each table's schema and parts
//	N.pack     header | parts, one after the other
//	header     "KiVi bak" | u32 format version
//
// Packs never change, and replacing the manifest commits a backup. The package uses package os instead of vfs, since a thin client writes
// backups too, and must not link Pebble. Start with [Manifest], then [Writer].
package backup

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// FormatVersion is the format version of the store whose blocks a backup holds.
	FormatVersion = 2

	magic        = "KiVi bak"
	headerBytes  = len(magic) + 4
	manifestFile = "manifest"
	lockFile     = "LOCK"
	packSuffix   = ".pack"
)

// Kind says what a part is. The numbers are stored: only append.
type Kind uint8

// A table's parts are its key ranges in order. Each range is followed by its leaves, and then by its newer versions.
const (
	// Range is a key.Range in CBOR.
	Range Kind = 1 + iota
	// Summary and the Blocks after it are the fields of a btree.EncodedLeaf. The leaf may have keys outside the range, and versions above
	// the snapshot.
	Summary
	Block
	// Versions is mvcc.Writes in key order, which replace what the leaves have.
	Versions
	// RangeExtra is an Extra in CBOR. It follows its Range, if it is needed.
	RangeExtra
)

// AppendPart adds a part to a batch of backend.BackupColumns.
func AppendPart(b *vector.Batch, kind Kind, data []byte) {
	b.Columns[0].Append(value.OfInt(int64(kind)))
	b.Columns[1].Append(value.Value{Type: b.Columns[1].Type, Data: data})
	b.Len++
}

// Extra is what is needed to read the leaves of a range, beyond the table's schema.
type Extra struct {
	// Stored is the stored schema of the leaves and the versions.
	Stored *schema.Table `cbor:"1,keyasint"`
	// Hidden has range tombstones for rows that the leaves still hold.
	Hidden mvcc.RangeTombstones `cbor:"2,keyasint,omitempty"`
}

// Needed reports whether e must be stored, because the table's schema alone is not enough.
func (e Extra) Needed() bool {
	return len(e.Hidden) > 0 || e.Stored.Version > 1 || slices.ContainsFunc(e.Stored.Columns, func(c schema.Column) bool { return c.Dropped })
}

// Manifest is the contents of a backup.
type Manifest struct {
	Snapshot mvcc.Timestamp `cbor:"1,keyasint"`
	Tables   []Table        `cbor:"2,keyasint"`
}

// Table is a schema and its parts.
type Table struct {
	Schema *schema.Table `cbor:"1,keyasint"`
	Parts  []Part        `cbor:"2,keyasint"`
	// Parent is the indexed table if this is the hidden table of an index. The parent comes first in the manifest.
	Parent schema.TableID `cbor:"3,keyasint,omitempty"`
}

type packID uint32

// Part is the place of some bytes, and their hash.
type Part struct {
	_      struct{} `cbor:",toarray"`
	Kind   Kind
	Pack   packID
	Offset int64
	Length uint32
	Hash   uint64
}

func (m *Manifest) parts(yield func(Part) bool) {
	for _, t := range m.Tables {
		for _, part := range t.Parts {
			if !yield(part) {
				return
			}
		}
	}
}

func (m *Manifest) bytesByPack() map[packID]int64 {
	used := map[packID]int64{}
	if m != nil {
		for part := range m.parts {
			used[part.Pack] += int64(part.Length)
		}
	}
	return used
}

// Bytes returns the size of the parts.
func (m *Manifest) Bytes() (total int64) {
	for part := range m.parts {
		total += int64(part.Length)
	}
	return total
}

func packPath(dir string, id packID) string {
	return filepath.Join(dir, fmt.Sprintf("%08d%s", id, packSuffix))
}

func header() []byte { return binary.LittleEndian.AppendUint32([]byte(magic), FormatVersion) }

func checksum(head, body []byte) uint32 {
	return codec.ExtendChecksum(codec.Checksum(head), body)
}

func (m *Manifest) encode() []byte {
	body := codec.Encode(m)
	return append(binary.LittleEndian.AppendUint32(header(), checksum(header(), body)), body...)
}

var errNoBackup = errors.New("there is no backup there")

func readManifest(dir string) (*Manifest, error) {
	path := filepath.Join(dir, manifestFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errNoBackup
	}
	if err != nil {
		return nil, err
	}
	return decodeManifest(path, data)
}

func decodeManifest(path string, data []byte) (*Manifest, error) {
	const bodyOffset = headerBytes + 4
	if len(data) < bodyOffset || binary.LittleEndian.Uint32(data[headerBytes:]) != checksum(data[:headerBytes], data[bodyOffset:]) {
		return nil, errs.Corrupt(path, 0, codec.ErrChecksum)
	}
	if version := binary.LittleEndian.Uint32(data[len(magic):]); version > FormatVersion {
		return nil, errs.NewerFormat(path, version, FormatVersion)
	}
	m := new(Manifest)
	err := codec.Decode(data[bodyOffset:], m)
	for _, t := range m.Tables {
		if t.Schema == nil {
			err = errors.New("a table has no schema")
		} else if err == nil {
			err = t.Schema.Validate()
		}
	}
	if err != nil {
		return nil, errs.Corrupt(path, int64(bodyOffset), err)
	}
	return m, nil
}
