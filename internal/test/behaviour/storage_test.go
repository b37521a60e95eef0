package behaviour

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const blobBytes = 1000

// fill writes rows that don't compress to the table "blobs", which it makes if need be.
func (d *deployment) fill(rows int, seed byte) {
	if _, err := d.Partitions(d.ctx, "blobs"); err != nil {
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "blobs", Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "data", Type: kivi.Bytes}}, Key: []string{"id"}}))
	}
	source, data := rand.NewChaCha8([32]byte{seed}), make([]byte, blobBytes)
	for ids := rand.New(source).Perm(rows); len(ids) > 0; ids = ids[min(250, len(ids)):] {
		d.update(func(tx *kivi.Txn) (err error) {
			for _, id := range ids[:min(250, len(ids))] {
				_, _ = source.Read(data)
				err = errors.Join(err, tx.Put("blobs", id, data))
			}
			return err
		})
	}
}

// size returns the bytes in the files whose names have a suffix.
func (d *deployment) size(suffix string) (total int64) {
	_ = filepath.WalkDir(filepath.Dir(d.dirs[0]), func(path string, entry fs.DirEntry, _ error) error {
		// Files come and go meanwhile.
		if info, err := entry.Info(); err == nil && !info.IsDir() && strings.HasSuffix(path, suffix) {
			total += info.Size()
		}
		return nil
	})
	return total
}

func TestPartitionsSplitBySize(t *testing.T) {
	const splitBytes = 128 << 10
	tune := func(s *config.Settings) { s.MemoryBytes, s.Split.MaxBytes, s.Shape.LeafRows = 2<<20, splitBytes, 1024 }
	everywhere(t, tune, func(d *deployment) {
		const rows = 200_000
		d.create("t", 0)
		for from := 0; from < rows; from += 2000 {
			d.update(func(tx *kivi.Txn) (err error) {
				for id := from; id < from+2000; id++ {
					err = errors.Join(err, tx.Put("t", id, id*id))
				}
				return err
			})
		}
		check.OK(d, d.Compact(d.ctx))
		d.eventually("every partition to be small", func() bool {
			for _, p := range d.partitions("t") {
				if p.Bytes > splitBytes {
					return false
				}
			}
			return true
		})
		for _, p := range d.partitions("t") {
			if p.Bytes < splitBytes/4 {
				d.Fatalf("rising keys have left a tiny partition: %+v", p)
			}
		}
		check.Equal(d, d.query("SELECT count(*), sum(id) FROM t"), ints(2, rows, rows*(rows-1)/2))
	})
}

func TestADirectoryOpensOnlyOnce(t *testing.T) {
	d := deploy(t, embedded, standard)
	root := filepath.Dir(d.dirs[0])
	names := []string{d.dirs[0], "a", "b/../a/"}
	if os.Symlink(d.dirs[0], filepath.Join(root, "link")) == nil {
		names = append(names, "link")
	}
	t.Chdir(root)
	for _, name := range names {
		_, err := engine.Open(name, engine.Options{})
		check.Is(t, err, nil, name, "in use")
	}
	d.create("t", 1)
}

// damage flips a bit in the middle of the first segment, and returns that file's name.
func (d *deployment) damage() string { return d.damageAt(func(size int64) int64 { return size / 2 }) }

func (d *deployment) damageAt(offset func(size int64) int64) string {
	d.stop()
	segments, err := filepath.Glob(filepath.Join(d.dirs[0], "segments", "*"))
	check.OK(d, err)
	flipBit(d.T, segments[0], int(offset(d.size(".seg"))))
	d.start()
	return filepath.Base(segments[0])
}

func TestADamagedLeafIsNamed(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, standard)
	d.fill(500, 1)
	segment := d.damage()
	_, err := d.tryQuery("SELECT max(data) FROM blobs")
	check.Is(t, err, kivi.ErrCorrupt, segment, "offset")
}

func TestATableThatCannotFlushCanBeDropped(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, smallMemory)
	d.fill(400, 1)
	d.damage()
	d.create("healthy", 10)
	var err error
	for id := 0; err == nil; id++ {
		err = d.Update(d.ctx, func(tx *kivi.Txn) error { return tx.Put("blobs", id%400, make([]byte, 10*blobBytes)) })
	}
	check.Is(t, err, kivi.ErrCorrupt, "can't be flushed", "blobs")
	d.restart()
	check.Equal(t, d.query("SELECT count(*) FROM healthy"), ints(1, 10))
	check.OK(t, d.DropTable(d.ctx, "blobs"))
	check.OK(t, d.Compact(d.ctx))
	d.put("healthy", 10, 10)
}

func TestATableWithADamagedRootHoldsNoSpaceBack(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, smallMemory)
	d.create("healthy", 1000)
	check.OK(t, d.Compact(d.ctx))
	d.fill(200, 1)
	d.damageAt(func(size int64) int64 { return size - 1 })
	_, err := d.Check(d.ctx)
	check.Is(t, err, kivi.ErrCorrupt, "blobs")
	check.OK(t, d.DropTable(d.ctx, "blobs"))
	check.OK(t, d.Compact(d.ctx))
	_, err = d.Check(d.ctx)
	check.OK(t, err)
	check.Equal(t, d.size(".seg") < 20*blobBytes, true)
	check.Equal(t, d.query("SELECT count(*) FROM healthy"), ints(1, 1000))
}

func TestALostCatalogIsNotAnEmptyStore(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, standard)
	d.fill(10, 1)
	d.stop()
	check.OK(t, os.RemoveAll(filepath.Join(d.dirs[0], "catalog")))
	_, err := engine.Open(d.dirs[0], engine.Options{})
	check.Is(t, err, kivi.ErrCorrupt, "catalog")
	if d.size(".seg") < 10*blobBytes {
		t.Fatal("the segments were deleted")
	}
}
