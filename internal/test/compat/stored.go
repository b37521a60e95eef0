package compat

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// releasedFormat is the newest format version that a release has. Its fixtures, and all earlier ones, must exist.
const releasedFormat = 1

// Stored calls read with a fresh copy of a fixture, such as compat/format1/store.zip, for each format version. If the current
// version is not released and has no fixture, write fills a directory in its place. With -record, that becomes the fixture.
func Stored(t *testing.T, compat, name string, write, read func(t *testing.T, dir string)) {
	for format := 1; format <= disk.FormatVersion; format++ {
		version := fmt.Sprint("format", format)
		t.Run(version, func(t *testing.T) {
			path := filepath.Join(compat, version, name+".zip")
			if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) && format > releasedFormat {
				if !*record {
					path = filepath.Join(t.TempDir(), name+".zip")
				}
				dir := t.TempDir()
				if t.Run("write", func(t *testing.T) { write(t, dir) }) {
					check.OK(t, pack(path, dir))
				}
			}
			read(t, Unpack(t, path))
		})
	}
}

// Unpack returns a directory with a fresh copy of a fixture.
func Unpack(t *testing.T, path string) string {
	t.Helper()
	files, err := zip.OpenReader(path)
	check.OK(t, err)
	dir := t.TempDir()
	check.OK(t, errors.Join(os.CopyFS(dir, files), files.Close()))
	return dir
}

func pack(path, dir string) error {
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	if err := errors.Join(w.AddFS(os.DirFS(dir)), w.Close(), os.MkdirAll(filepath.Dir(path), 0o750)); err != nil {
		return err
	}
	return os.WriteFile(path, packed.Bytes(), 0o600)
}
