package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const dir = "/catalog"

var silent = slog.New(slog.DiscardHandler)

func (c *Catalog) put(i, size int) error {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(value)
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.write(change{fmt.Sprint("record/", i), value}, change{key: fmt.Sprint("record/", i-5)})
}

// aged returns a catalog that has records in tables and in the log, and a manifest of several edits.
func aged(t *testing.T) (*vfs.MemFS, *Catalog) {
	fs := vfs.NewMem()
	for round := 0; ; round++ {
		c, err := Open(fs, dir, round == 0, silent)
		check.OK(t, err)
		check.OK(t, errors.Join(c.put(2*round, 20), c.db.Flush(), c.put(2*round+1, 20), c.SaveCeiling(7)))
		if round == 1 {
			check.OK(t, c.db.Compact(nil, []byte{0xff}, false))
			return fs, c
		}
		check.OK(t, c.Close())
	}
}

func files(t *testing.T, fs vfs.FS) map[string][]byte {
	names, err := fs.List(dir)
	check.OK(t, err)
	all := map[string][]byte{}
	for _, name := range names {
		all[name], err = readFile(fs, fs.PathJoin(dir, name))
		check.OK(t, err)
	}
	return all
}

func restore(t *testing.T, fs vfs.FS, all map[string][]byte) vfs.FS {
	check.OK(t, fs.MkdirAll(dir, 0o755))
	for name, data := range all {
		file, err := fs.Create(fs.PathJoin(dir, name))
		check.OK(t, err)
		_, err = file.Write(bytes.Clone(data))
		check.OK(t, errors.Join(err, file.Close()))
	}
	return fs
}

func TestDamageIsNamedAndLeftAsItIs(t *testing.T) {
	fs, c := aged(t)
	check.OK(t, errors.Join(c.put(4, 20), c.put(5, 20), c.Close()))
	whole, refused := files(t, fs), 0
	try := func(damaged map[string][]byte, words ...string) {
		fs := restore(t, vfs.NewMem(), damaged)
		opened, err := Open(fs, dir, false, silent)
		if err == nil {
			check.Equal(t, opened.contents, c.contents)
			check.OK(t, opened.Close())
			return
		}
		refused++
		check.Is(t, err, errs.ErrCorrupt, words...)
		check.Equal(t, files(t, fs), damaged)
	}
	for name, data := range whole {
		damaged := maps.Clone(whole)
		for offset := range data {
			if strings.HasPrefix(name, "OPTIONS") && offset%50 != 0 {
				continue
			}
			damaged[name] = bytes.Clone(data)
			damaged[name][offset] ^= 1 << (offset % 8)
			try(damaged, name, "offset")
			if offset%7 == 0 {
				damaged[name] = append([]byte{}, data[:offset]...)
				try(damaged, dir)
			}
		}
		delete(damaged, name)
		try(damaged, dir)
	}
	if refused < 500 {
		t.Fatalf("only %d kinds of damage were refused", refused)
	}
}

// An older ceiling would hide the commits above it.
func TestADamagedCeilingIsNoticedAfterAPowerCut(t *testing.T) {
	fs := vfs.NewStrictMem()
	c, err := Open(fs, dir, true, silent)
	check.OK(t, err)
	check.OK(t, c.SaveCeiling(7))
	fs.SetIgnoreSyncs(true)
	check.OK(t, c.Close())
	fs.ResetToSyncedState()
	damaged := files(t, fs)
	for name, data := range damaged {
		if strings.HasSuffix(name, ".log") {
			data[len(data)-1] ^= 1
		}
	}
	_, err = Open(restore(t, vfs.NewMem(), damaged), dir, false, silent)
	check.Is(t, err, errs.ErrCorrupt, ".log")
}

func TestCheckFindsDamageWhileOpen(t *testing.T) {
	for _, kind := range []string{".log", ".sst", manifestPrefix} {
		fs, c := aged(t)
		check.OK(t, errors.Join(c.put(4, 20), c.Check()))
		c.guard.changing.Lock()
		damaged := files(t, fs)
		for name, data := range damaged {
			if strings.Contains(name, kind) && len(data) > 12 {
				data[12]++
			}
		}
		restore(t, fs, damaged)
		c.guard.changing.Unlock()
		check.Is(t, c.Check(), errs.ErrCorrupt, kind)
		check.OK(t, c.Close())
	}
}

// Pebble names its manifest by an empty file.
func TestCheckFindsALostMarker(t *testing.T) {
	fs, c := aged(t)
	c.guard.changing.Lock()
	for name := range files(t, fs) {
		if strings.Contains(name, "marker.manifest") {
			check.OK(t, fs.Remove(fs.PathJoin(dir, name)))
		}
	}
	c.guard.changing.Unlock()
	check.Is(t, c.Check(), errs.ErrCorrupt, dir)
	check.OK(t, c.Close())
}

type failOnce struct{ left atomic.Int64 }

func (f *failOnce) MaybeError(errorfs.Op, string) error {
	if f.left.Add(-1) == 0 {
		return syscall.EIO
	}
	return nil
}

// dataSyncs asks an injector at each SyncData, which is how Pebble syncs its files, and which errorfs lets pass.
type dataSyncs struct {
	vfs.FS
	errorfs.Injector
}

type dataSynced struct {
	vfs.File
	errorfs.Injector
}

func (d dataSyncs) Create(name string) (vfs.File, error) {
	file, err := d.FS.Create(name)
	return dataSynced{file, d}, err
}

func (d dataSyncs) ReuseForWrite(old, name string) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(old, name)
	return dataSynced{file, d}, err
}

func (f dataSynced) SyncData() error {
	if err := f.MaybeError(errorfs.OpFileSync, ""); err != nil {
		return err
	}
	return f.File.SyncData()
}

func TestASignalDuringASyncLosesNoWrite(t *testing.T) {
	var syncs atomic.Int64
	fs := vfs.NewStrictMem()
	c, err := Open(dataSyncs{fs, errorfs.InjectorFunc(func(errorfs.Op, string) error {
		if syncs.Add(1)%2 == 1 {
			return syscall.EINTR
		}
		return nil
	})}, dir, true, silent)
	check.OK(t, err)
	check.OK(t, c.SaveCeiling(7))
	fs.SetIgnoreSyncs(true)
	check.OK(t, c.Close())
	fs.ResetToSyncedState()
	c, err = Open(fs, dir, false, silent)
	check.OK(t, err)
	check.Equal(t, c.Ceiling(), 7)
	check.OK(t, c.Close())
}

// The records are large, so that Pebble flushes, compacts and reuses its logs meanwhile.
func TestAFailedIOStopsTheWritesAndLosesNone(t *testing.T) {
	const writes, size = 24, 60 << 10
	for at := int64(1); ; at++ {
		fs, failure := vfs.NewStrictMem(), new(failOnce)
		failure.left.Store(at)
		written := 0
		c, err := Open(errorfs.Wrap(dataSyncs{fs, failure}, failure), dir, true, silent)
		if err == nil {
			for err = c.put(0, size); err == nil && written < writes; err = c.put(written, size) {
				written++
			}
			if err != nil {
				check.Is(t, c.SaveCeiling(1), syscall.EIO)
			}
			check.OK(t, c.Close())
		}
		if err != nil && (!errors.Is(err, syscall.EIO) || errors.Is(err, errs.ErrCorrupt)) {
			t.Fatalf("I/O %d: %v", at, err)
		}
		fs.ResetToSyncedState()
		c, err = Open(fs, dir, true, silent)
		check.OK(t, err)
		if written > 0 {
			check.Equal(t, len(c.contents.records[fmt.Sprint("record/", written-1)]), size)
		}
		check.OK(t, errors.Join(c.Check(), c.Close()))
		if failure.left.Load() > 0 {
			return
		}
	}
}
