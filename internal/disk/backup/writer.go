package backup

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

const (
	packBytes = 256 << 20
	// draftFile is the next manifest while it is written.
	draftFile = "manifest.new"
)

// Writer makes a backup, over an earlier one if there is one. It is for one goroutine.
type Writer struct {
	// Written is the bytes of the parts that were new.
	Written int64

	// kept reads the committed backup. Its manifest is nil until there is one.
	kept *Reader
	// known has the reusable parts of the earlier backup, by hash.
	known  map[uint64]Part
	last   packID
	active *pack
	// unsure says that the sync of a commit has failed, so that either manifest may survive a crash.
	unsure bool
}

// Create locks a directory that is missing, is empty or holds a backup. Close must follow.
func Create(dir string) (*Writer, error) {
	w := &Writer{kept: newReader(dir), known: map[uint64]Part{}}
	if err := w.open(dir); err != nil {
		return nil, errors.Join(err, w.kept.Close())
	}
	return w, nil
}

func (w *Writer) open(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	// Check before locking, so that no lock file is left in a directory that is not a backup.
	if _, err := listPacks(dir); err != nil {
		return err
	}
	if err := acquire(w.kept.lock.TryLock); err != nil {
		return err
	}
	packs, err := listPacks(dir)
	// The manifest must be durable before the packs of an earlier one are deleted.
	if err := errors.Join(err, syncDir(dir)); err != nil {
		return err
	}
	if err := syncDir(filepath.Dir(filepath.Clean(dir))); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	for _, id := range packs {
		w.last = max(w.last, id)
	}
	w.kept.Manifest, err = readManifest(dir)
	switch {
	case errors.Is(err, errNoBackup):
		return nil
	case errors.Is(err, errs.ErrCorrupt):
		return fmt.Errorf("%w; back up to a new directory", err)
	case err != nil:
		return err
	}
	used := w.kept.bytesByPack()
	for part := range w.kept.parts {
		// The live parts of a mostly dead pack are written again, so that the pack can be deleted.
		if p, err := w.kept.pack(part.Pack); err == nil && 2*used[part.Pack] > p.size {
			w.known[part.Hash] = part
		}
	}
	return nil
}

func listPacks(dir string) (packs []packID, _ error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		name := entry.Name()
		digits, isPack := strings.CutSuffix(name, packSuffix)
		if id, err := strconv.ParseUint(digits, 10, 32); isPack && err == nil {
			packs = append(packs, packID(id))
		} else if name != manifestFile && name != draftFile && name != lockFile && name != "lost+found" && !strings.HasPrefix(name, ".") {
			return nil, fmt.Errorf("it holds %q, which is no part of a backup; give a new or empty directory", name)
		}
	}
	return packs, err
}

// Add stores a part, unless the backup already has the same bytes. It reads those to be sure, so a damaged part is replaced.
func (w *Writer) Add(kind Kind, data []byte) (Part, error) {
	hash := xxhash.Sum64(data)
	if part, ok := w.known[hash]; ok {
		if stored, err := w.kept.Read(part); err == nil && bytes.Equal(stored, data) {
			part.Kind = kind
			return part, nil
		}
	}
	if w.active == nil || w.active.size >= packBytes {
		if err := w.startPack(); err != nil {
			return Part{}, err
		}
	}
	part := Part{Kind: kind, Pack: w.last, Offset: w.active.size, Length: uint32(len(data)), Hash: hash}
	_, err := w.active.Write(data)
	w.active.size, w.Written = w.active.size+int64(len(data)), w.Written+int64(len(data))
	return part, err
}

func (w *Writer) startPack() error {
	if err := w.endPack(); err != nil {
		return err
	}
	w.last++
	file, err := os.OpenFile(packPath(w.kept.dir, w.last), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	w.active = &pack{file, int64(headerBytes)}
	_, err = file.Write(header())
	return err
}

func (w *Writer) endPack() error {
	p := w.active
	if w.active = nil; p == nil {
		return nil
	}
	return errors.Join(p.Sync(), p.Close())
}

// Commit durably makes m the backup. Until then, the earlier backup stays intact.
func (w *Writer) Commit(m *Manifest) error {
	dir := w.kept.dir
	draft, err := os.Create(filepath.Join(dir, draftFile))
	if err != nil {
		return err
	}
	_, err = draft.Write(m.encode())
	if err := errors.Join(err, draft.Sync(), draft.Close(), w.endPack(), syncDir(dir)); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), filepath.Join(dir, manifestFile)); err != nil {
		return err
	}
	err = syncDir(dir)
	w.kept.Manifest, w.unsure = m, err != nil
	return err
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// Close deletes the packs that the committed manifest does not use, and releases the lock.
func (w *Writer) Close() error {
	err := errors.Join(w.endPack(), w.kept.closePacks())
	packs, listErr := listPacks(w.kept.dir)
	used := w.kept.bytesByPack()
	for _, id := range packs {
		if _, ok := used[id]; !ok && !w.unsure {
			err = errors.Join(err, os.Remove(packPath(w.kept.dir, id)))
		}
	}
	return errors.Join(err, listErr, w.kept.Close())
}
