package wal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const firstFile = "log/00000001.log"

func open(t *testing.T, fs vfs.FS) *Log {
	t.Helper()
	l, err := Open(fs, "log")
	check.OK(t, err)
	return l
}

func commit(t *testing.T, l *Log, ts mvcc.Timestamp, rowBytes int) {
	writes := mvcc.Writes(nil).AppendCommit(ts).AppendWrite(1, []byte("key"), make([]byte, rowBytes))
	check.OK(t, l.Append(Group{Visible: ts - 1, Newest: ts, Writes: []mvcc.Writes{writes}}))
}

func history(t *testing.T, l *Log, above mvcc.Timestamp) (commits []mvcc.Timestamp) {
	check.OK(t, Replay(func(at Position) (Page, error) { return l.Read(at, Wanted{Above: above}) }, func(writes mvcc.Writes) error {
		for w := range writes.All() {
			commits = append(commits, w.Commit)
		}
		return nil
	}))
	return commits
}

func contents(t *testing.T, fs vfs.FS, path string) []byte {
	f, err := fs.Open(path)
	check.OK(t, err)
	data, err := io.ReadAll(f)
	check.OK(t, errors.Join(err, f.Close()))
	return data
}

func overwrite(t *testing.T, fs vfs.FS, path string, data []byte) {
	check.OK(t, fs.MkdirAll("log", 0o755))
	f, err := fs.Create(path)
	check.OK(t, err)
	_, err = f.Write(slices.Clone(data)) // A file may overwrite what it is given.
	check.OK(t, errors.Join(err, f.Close()))
}

// threeCommits returns a log that is still open, and where its last group starts.
func threeCommits(t *testing.T) (fs vfs.FS, l *Log, lastGroup int) {
	fs = vfs.NewMem()
	l = open(t, fs)
	for ts := range mvcc.Timestamp(3) {
		lastGroup = int(l.last().length)
		commit(t, l, ts+1, 10)
	}
	return fs, l, lastGroup
}

func TestATornTailIsLeftOut(t *testing.T) {
	original, written, lastGroup := threeCommits(t)
	data := contents(t, original, firstFile)[:written.last().length]
	for end := lastGroup; end < len(data); end++ {
		for _, torn := range [][]byte{data[:end], append(data[:end:end], 0xAA, 0xAA)} {
			fs := vfs.NewMem()
			overwrite(t, fs, firstFile, torn)
			l := open(t, fs)
			commit(t, l, 9, 10)
			check.OK(t, l.Close())
			check.Equal(t, history(t, open(t, fs), 0), []mvcc.Timestamp{1, 2, 9})
		}
	}
}

func TestACrashWhileStartingAFile(t *testing.T) {
	fs, _, _ := threeCommits(t)
	open(t, fs)
	const second = "log/00000002.log"
	data := contents(t, fs, second)
	for end := range data {
		overwrite(t, fs, second, data[:end])
		check.Equal(t, history(t, open(t, fs), 0), []mvcc.Timestamp{1, 2, 3})
	}
}

func TestDamageToWhatWasSyncedIsCorruption(t *testing.T) {
	for name, seal := range map[string]func(vfs.FS, *Log){
		"killed":   nil,
		"closed":   func(_ vfs.FS, l *Log) { check.OK(t, l.Close()) },
		"reopened": func(fs vfs.FS, _ *Log) { open(t, fs) },
	} {
		t.Run(name, func(t *testing.T) {
			fs, l, synced := threeCommits(t)
			if seal != nil {
				synced = int(l.last().length)
				seal(fs, l)
			}
			data := contents(t, fs, firstFile)
			for at := range synced {
				data[at] ^= 0x10
				overwrite(t, fs, firstFile, data)
				_, err := Open(fs, "log")
				check.Is(t, err, errs.ErrCorrupt, firstFile, "offset")
				data[at] ^= 0x10
			}
		})
	}
}

func TestCutKeepsWhatIsNotDurableElsewhere(t *testing.T) {
	fs := vfs.NewMem()
	l := open(t, fs)
	for ts := range mvcc.Timestamp(3) {
		commit(t, l, ts+1, fileBytes)
	}
	check.Equal(t, history(t, l, 2), []mvcc.Timestamp{3})

	check.OK(t, fs.Rename("log/00000002.log", "aside"))
	_, err := Open(fs, "log")
	check.Is(t, err, errs.ErrCorrupt, "00000002.log", "missing")
	check.OK(t, fs.Rename("aside", "log/00000002.log"))

	check.OK(t, l.Cut(1))
	check.Equal(t, history(t, l, 0), []mvcc.Timestamp{2, 3})
	check.OK(t, l.Cut(3))
	check.OK(t, l.Close())
	l = open(t, fs)
	check.Equal(t, history(t, l, 0), nil)
	check.Equal(t, l.visible, 3)
}

func TestANewerFormatIsNotCalledCorrupt(t *testing.T) {
	fs, _, _ := threeCommits(t)
	data := contents(t, fs, firstFile)
	data[8]++
	sum := codec.Checksum(data[:16])
	copy(data[16:], []byte{byte(sum), byte(sum >> 8), byte(sum >> 16), byte(sum >> 24)})
	overwrite(t, fs, firstFile, data)
	_, err := Open(fs, "log")
	check.Is(t, err, errors.ErrUnsupported, fmt.Sprint("format version ", disk.FormatVersion+1))
	check.Equal(t, errors.Is(err, errs.ErrCorrupt), false)
}

// Zeros are ahead of a file's last group only once the file has some length.
func TestZerosAfterTheLastGroup(t *testing.T) {
	fs := vfs.NewMem()
	l := open(t, fs)
	var want []mvcc.Timestamp
	var lastGroup int64
	for ts := mvcc.Timestamp(1); ts <= 60; ts++ {
		// One group is too large for zeros, and passes those that are there.
		lastGroup, want = l.last().length, append(want, ts)
		commit(t, l, ts, map[bool]int{false: 1000, true: 2 * smallGroupBytes}[ts == 30])
	}
	data, end := contents(t, fs, firstFile), l.last().length
	check.Equal(t, int64(len(data)) > end, true)
	check.Equal(t, data[end:], make([]byte, int64(len(data))-end))
	reopened := func(data []byte) []mvcc.Timestamp {
		fs := vfs.NewMem()
		overwrite(t, fs, firstFile, data)
		check.OK(t, open(t, fs).Close())
		return history(t, open(t, fs), 0)
	}
	check.Equal(t, reopened(data), want)

	// A write over zeros may lose any of its sectors.
	torn := slices.Clone(data)
	clear(torn[lastGroup : lastGroup+frameHeaderBytes])
	check.Equal(t, reopened(torn), want[:len(want)-1])

	check.OK(t, l.Close())
	data = contents(t, fs, firstFile)
	check.Equal(t, reopened(data), want)
	clear(data[lastGroup:end])
	overwrite(t, fs, firstFile, data)
	_, err := Open(fs, "log")
	check.Is(t, err, errs.ErrCorrupt, firstFile)
}

func TestDirectWritesLeaveTheSameBytesAsCachedOnes(t *testing.T) {
	const groups = 400
	var files [2][]byte
	for i := range files {
		dir, rng := t.TempDir(), rand.New(rand.NewPCG(1, 2))
		l, err := Open(vfs.Default, dir)
		if check.OK(t, err); i == 1 {
			l.WriteDirectly()
		}
		direct := 0
		for ts := range mvcc.Timestamp(groups) {
			commit(t, l, ts+1, rng.IntN([]int{50, 50, 50, 2 * pageBytes, smallGroupBytes + pageBytes, 8 * smallGroupBytes}[rng.IntN(6)]))
			if ts == groups/2 {
				check.OK(t, l.Cut(ts+1))
			}
			if l.direct.active {
				direct++
			}
		}
		// A file system may have no direct mode.
		check.Equal(t, direct > groups/2, l.direct.buffer != nil)
		files[i] = contents(t, vfs.Default, filepath.Join(dir, "00000002.log"))
		check.OK(t, l.Close())
		l, err = Open(vfs.Default, dir)
		check.OK(t, err)
		check.Equal(t, len(history(t, l, 0)), groups/2-1)
		check.OK(t, l.Close())
	}
	check.Equal(t, bytes.Equal(bytes.TrimRight(files[0], "\x00"), bytes.TrimRight(files[1], "\x00")), true)
}
