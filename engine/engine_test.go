package engine_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var numbers = kivi.Schema{Name: "numbers", Columns: []kivi.Column{{Name: "n", Type: kivi.Int64}}, Key: []string{"n"}}

func open(t *testing.T, dir string, options engine.Options) *kivi.DB {
	t.Helper()
	db, err := engine.Open(dir, options)
	check.OK(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func put(t *testing.T, db *kivi.DB, n int) error {
	return db.Update(t.Context(), func(tx *kivi.Txn) error { return tx.Put("numbers", n) })
}

func get(t *testing.T, db *kivi.DB, n int) error {
	return db.Update(t.Context(), func(tx *kivi.Txn) error {
		_, err := tx.Get("numbers", n)
		return err
	})
}

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	check.OK(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}

func TestReadersShareAStoreAndChangeNoFile(t *testing.T) {
	dir, readOnly := t.TempDir(), engine.Options{ReadOnly: true}
	_, err := engine.Open(dir, readOnly)
	check.Is(t, err, nil, "no store")
	writer := open(t, dir, engine.Options{})
	check.OK(t, errors.Join(writer.CreateTable(t.Context(), numbers), put(t, writer, 1), put(t, writer, 2)))
	_, err = engine.Open(dir, readOnly)
	check.Is(t, err, nil, "in use")
	check.OK(t, writer.Close())

	before := contents(t, dir)
	first, second := open(t, dir, readOnly), open(t, dir, readOnly)
	_, err = engine.Open(dir, engine.Options{})
	check.Is(t, err, nil, "in use")
	_, err = second.Check(t.Context())
	check.OK(t, errors.Join(err, get(t, first, 1), get(t, second, 2)))
	for _, err := range []error{put(t, first, 3), first.DropTable(t.Context(), "numbers"), first.Split(t.Context(), 1), first.Compact(t.Context())} {
		check.Is(t, err, nil, "read-only")
	}
	check.OK(t, errors.Join(first.Close(), second.Close()))
	check.Equal(t, contents(t, dir), before)
}

func TestStoresInMemoryAreApartAndTouchNoFile(t *testing.T) {
	t.Chdir(t.TempDir())
	first, second := open(t, "", engine.Options{InMemory: true}), open(t, "", engine.Options{InMemory: true})
	for n, db := range []*kivi.DB{first, second} {
		check.OK(t, errors.Join(db.CreateTable(t.Context(), numbers), put(t, db, n), db.Compact(t.Context()), get(t, db, n)))
		check.Is(t, get(t, db, 1-n), kivi.ErrNotFound)
	}
	check.Equal(t, len(contents(t, ".")), 0)
}

func TestANewerFormatSaysSo(t *testing.T) {
	dir := t.TempDir()
	s, err := store.Open(store.DefaultOptions(dir))
	check.OK(t, err)
	identity := s.Catalog().Identity()
	identity.Format++
	check.OK(t, errors.Join(s.Catalog().SaveIdentity(identity), s.Close()))
	before := contents(t, filepath.Join(dir, "log"))
	_, err = engine.Open(dir, engine.Options{})
	check.Is(t, err, errors.ErrUnsupported, fmt.Sprint("format version ", identity.Format), "use a newer KiVi")
	check.Equal(t, errors.Is(err, kivi.ErrCorrupt), false)
	check.Equal(t, contents(t, filepath.Join(dir, "log")), before)
}

func TestAStoreIsNotMadeAmongOthersFiles(t *testing.T) {
	for _, name := range []string{"catalog/000123.sst", "catalog/2024.log", "log/app.log", "segments/1.seg", "spill/1.spill", "etcd/notes"} {
		dir := t.TempDir()
		path := filepath.Join(dir, name)
		check.OK(t, errors.Join(os.Mkdir(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("mine"), 0o600)))
		if _, err := engine.Open(dir, engine.Options{}); err == nil || !strings.Contains(err.Error(), "not a store") {
			t.Errorf("beside %s, the open gave %v", name, err)
		}
		entries, err := os.ReadDir(dir)
		check.OK(t, err)
		check.Equal(t, len(entries), 1)
		check.OK(t, os.Rename(filepath.Dir(path), filepath.Join(dir, "other")))
		// Other folders are no obstacle, and nor is a lock that a copy has left out.
		check.OK(t, open(t, dir, engine.Options{}).Close())
		check.OK(t, os.Remove(filepath.Join(dir, "LOCK")))
		check.OK(t, open(t, dir, engine.Options{}).Close())
	}
}
