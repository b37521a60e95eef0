package wal

import (
	"bytes"
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var twoWrites = mvcc.Writes(nil).AppendCommit(5).AppendWrite(1, []byte("k"), []byte("row")).AppendWrite(2, []byte("gone"), nil)

// A frame that decodes is the one encoding of its fields.
func FuzzFrame(f *testing.F) {
	f.Add((&frame{synced: 24, log: 3, visible: 4, newest: 5}).encode(nil, 1, []mvcc.Writes{twoWrites}))
	f.Add((&frame{previous: 80}).encode(nil, 1, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		wasSynced(data, 1, 0)
		if decoded, ok := decodeFrame(data, 1); ok {
			check.Equal(t, decoded.encode(nil, 1, []mvcc.Writes{decoded.writes}), data[:decoded.size()])
		}
	})
}

// A log that ends in a frame of any content, and then in any bytes, opens with its earlier commit or is ErrCorrupt.
func FuzzLogFile(f *testing.F) {
	f.Add([]byte(twoWrites), int64(0), []byte("torn"))
	f.Add([]byte(mvcc.Writes(nil).AppendCommit(5).AppendRun(mvcc.Run{Number: 1, Length: 99})), int64(24), []byte{})
	f.Add([]byte{}, int64(24), (&frame{synced: 1 << 20}).encode([]byte{0}, 1, nil))
	f.Fuzz(func(t *testing.T, writes []byte, synced int64, tail []byte) {
		fs := vfs.NewMem()
		l := open(t, fs)
		commit(t, l, 2, 10)
		last := (&frame{synced: synced, newest: 5}).encode(nil, 1, []mvcc.Writes{writes})
		data := bytes.Join([][]byte{contents(t, fs, firstFile), last, tail}, nil)
		check.OK(t, l.Close())
		overwrite(t, fs, firstFile, data)
		l, err := Open(fs, "log")
		if err != nil {
			check.Is(t, err, errs.ErrCorrupt)
			return
		}
		check.Equal(t, history(t, l, 0)[0], 2)
		check.OK(t, errors.Join(l.Check(), l.Close()))
	})
}
