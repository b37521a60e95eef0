package backup

import (
	"encoding/binary"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// A manifest with the right checksum has valid schemas and survives being written again, or is ErrCorrupt.
func FuzzManifest(f *testing.F) {
	table, err := schema.New("t", backend.BackupColumns, []string{"kind"})
	check.OK(f, err)
	parts := []Part{{Kind: Range, Pack: 1, Offset: 12, Length: 3, Hash: 1 << 60}, {Kind: Block, Pack: 2, Offset: 15, Length: 900}}
	f.Add(codec.Encode(Manifest{Snapshot: 7, Tables: []Table{{Schema: table, Parts: parts}}}))
	entries := Table{Schema: table, Parts: []Part{parts[0], {Kind: RangeExtra, Pack: 1, Offset: 15, Length: 9}}, Parent: 1}
	f.Add(codec.Encode(Manifest{Snapshot: 7, Tables: []Table{{Schema: table, Parts: parts}, entries}}))
	f.Fuzz(func(t *testing.T, body []byte) {
		_, _ = decodeManifest(manifestFile, body)
		m, err := decodeManifest(manifestFile, append(binary.LittleEndian.AppendUint32(header(), checksum(header(), body)), body...))
		if err != nil {
			check.Is(t, err, errs.ErrCorrupt, manifestFile)
			return
		}
		for _, table := range m.Tables {
			check.OK(t, table.Schema.Validate())
		}
		again, err := decodeManifest(manifestFile, m.encode())
		check.OK(t, err)
		check.Equal(t, again.encode(), m.encode())
	})
}
