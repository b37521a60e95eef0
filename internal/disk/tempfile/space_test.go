package tempfile

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func budget() int64 { return 1000 }

// writeRun spills one string.
func writeRun(t *testing.T, l *Lease) *Run {
	v := &vector.Vector{Type: value.Type{Kind: value.String}}
	v.Append(value.OfString("north"))
	file, err := l.Create()
	check.OK(t, err)
	run := file.NewRun([]value.Type{v.Type})
	check.OK(t, run.Add([]*vector.Vector{v}, []int32{0}))
	check.OK(t, run.Finish())
	return run
}

func names(t *testing.T, dir string) []string {
	found, err := vfs.Default.List(dir)
	check.OK(t, err)
	return append([]string{}, found...)
}

func TestDamageIsFound(t *testing.T) {
	for _, damage := range []func([]byte) []byte{
		func(data []byte) []byte { data[16] ^= 1; return data },
		func(data []byte) []byte { return data[:16] },
	} {
		s, err := Open(vfs.Default, t.TempDir(), budget)
		check.OK(t, err)
		run := writeRun(t, s.Lease(t.Context()))
		data, err := os.ReadFile(run.file.path)
		check.OK(t, err)
		check.OK(t, os.WriteFile(run.file.path, damage(data), 0o600))
		_, err = run.Next()
		check.Is(t, err, errs.ErrCorrupt, "00000001.spill at offset 0")
		check.OK(t, s.Close())
	}
}

func TestOpenAndCloseRemoveOnlySpills(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"00000007.spill", "notes.txt"} {
		check.OK(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	s, err := Open(vfs.Default, dir, budget)
	check.OK(t, err)
	check.Equal(t, names(t, dir), []string{"notes.txt"})
	l := s.Lease(t.Context())
	run := writeRun(t, l)
	check.Equal(t, len(names(t, dir)), 2)
	check.OK(t, s.Close())
	check.Equal(t, names(t, dir), []string{"notes.txt"})
	_, err = run.Next()
	check.Is(t, err, errs.ErrClosed)
	_, err = l.Create()
	check.Is(t, err, errs.ErrClosed)
	l.Close()
}

func TestTemporaryFilesHaveNoName(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Setenv("TMP", dir)
	l := Temporary(budget).Lease(t.Context())
	run := writeRun(t, l)
	if runtime.GOOS != "windows" {
		check.Equal(t, names(t, dir), []string{})
	}
	b, err := run.Next()
	check.OK(t, err)
	check.Equal(t, b.Columns[0].Value(0).String(), "north")
	l.Close()
	check.Equal(t, names(t, dir), []string{})
}

func TestGrants(t *testing.T) {
	s := Temporary(budget)
	l := s.Lease(t.Context())
	large, small := l.Grant(), l.Grant()
	check.Equal(t, []bool{large.Grow(700), large.Grow(800), small.Grow(100), small.Grow(200)}, []bool{true, false, true, false})
	large.Set(0)
	check.Equal(t, small.Grow(700), true)
	l.Close()
	check.Equal(t, s.Held(), 0)
}
