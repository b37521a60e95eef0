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

// Stored calls read with a fresh copy of a fixture, such as compat/format1/store.zip, for each format
// version. With -record, write fills a directory for the current version, unless it has that fixture.
func Stored(t *testing.T, compat, name string, write, read func(t *testing.T, dir string)) {
	for format := 1; format <= disk.FormatVersion; format++ {
		version := fmt.Sprint("format", format)
		path := filepath.Join(compat, version, name+".zip")
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) && *record && format == disk.FormatVersion {
			dir := t.TempDir()
			if t.Run("write", func(t *testing.T) { write(t, dir) }) {
				check.OK(t, pack(path, dir))
			}
		}
		t.Run(version, func(t *testing.T) {
			files, err := zip.OpenReader(path)
			check.OK(t, err)
			dir := t.TempDir()
			check.OK(t, errors.Join(os.CopyFS(dir, files), files.Close()))
			read(t, dir)
		})
	}
}

func pack(path, dir string) error {
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	if err := errors.Join(w.AddFS(os.DirFS(dir)), w.Close(), os.MkdirAll(filepath.Dir(path), 0o750)); err != nil {
		return err
	}
	return os.WriteFile(path, packed.Bytes(), 0o600)
}
