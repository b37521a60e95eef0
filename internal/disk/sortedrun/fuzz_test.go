package sortedrun

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func pageOf(writes []byte) []byte {
	rest := append(binary.LittleEndian.AppendUint32(nil, uint32(len(writes))), writes...)
	return append(binary.LittleEndian.AppendUint32(nil, codec.Checksum(rest)), rest...)
}

// A run of a page with any content, and then any bytes, reads as well-formed writes or is ErrCorrupt.
func FuzzRun(f *testing.F) {
	writes := mvcc.Writes(nil).AppendWrite(1, []byte("k"), []byte("row")).AppendWrite(1, []byte("l"), nil)
	f.Add([]byte(writes), []byte{}, int8(0))
	f.Add([]byte(writes), pageOf(writes), int8(0))
	f.Add([]byte(writes), pageOf(writes), int8(3))
	f.Add([]byte(writes[:5]), pageOf(writes), int8(0))
	f.Fuzz(func(t *testing.T, writes, tail []byte, excess int8) {
		runs := NewFolder(vfs.NewMem(), "runs")
		check.OK(t, runs.Sweep())
		created, err := runs.folder.Create(1)
		check.OK(t, err)
		written, err := created.Write(append(pageOf(writes), tail...))
		check.OK(t, errors.Join(err, created.Close()))
		run, err := runs.Open(mvcc.Run{Number: 1, Length: int64(disk.HeaderBytes + written + int(excess))})
		check.OK(t, err)
		err = run.EachPart(7, func(part mvcc.Writes) error {
			check.OK(t, part.Check())
			if excess == 0 && !bytes.Contains(part, writes) {
				t.Fatal("the first page is not in the first part")
			}
			return nil
		})
		if err != nil {
			check.Is(t, err, errs.ErrCorrupt, "00000001.run at offset")
		}
		check.OK(t, runs.Close())
	})
}
