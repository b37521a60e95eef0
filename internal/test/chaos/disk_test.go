//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/kivi-engine/kivi"
)

// fillDisk ends with a restart, since a store takes no writes after one has failed.
func (f *fault) fillDisk(ctx context.Context) error {
	if _, err := ask[none](ctx, f.process(f.victim), "FillDisk", true); err != nil {
		return err
	}
	if err := f.last(ctx); err != nil {
		return err
	}
	if _, err := ask[none](ctx, f.process(f.victim), "FillDisk", false); err != nil {
		return err
	}
	s := []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL}[f.dice.IntN(2)]
	f.note("space is back; sending the signal %q", s)
	return f.restart(ctx, s, nil, f.victim)
}

// isOutOfSpace reads the text, which is all that is left of a system's error once it has crossed the network.
func isOutOfSpace(err error) bool { return strings.Contains(err.Error(), syscall.EFBIG.Error()) }

// restoreOldCopy copies the victim's directory, lets it work on, and then starts it from that copy.
// Half of the copies are snapshots of a running node.
func (f *fault) restoreOldCopy(ctx context.Context) error {
	dir := f.dirOf(f.victim)
	takeCopy := func(context.Context) error { return os.CopyFS(dir+".copy", os.DirFS(dir)) }
	var err error
	if f.dice.IntN(2) == 0 {
		f.note("copying the directory of the paused node")
		err = f.pause(ctx, func(ctx context.Context) error {
			// The signal takes a moment, and a write may be under way.
			sleep(ctx, 200*time.Millisecond)
			return takeCopy(ctx)
		})
	} else if err = f.restart(ctx, syscall.SIGTERM, takeCopy, f.victim); err == nil {
		_, err = f.awaitWork(ctx, f.load)
	}
	if err != nil {
		return err
	}
	age := between(f.dice, 0, []time.Duration{200 * time.Millisecond, 4 * time.Second}[f.dice.IntN(2)])
	sleep(ctx, age)
	f.note("putting the copy back after %v", age)
	return f.restart(ctx, syscall.SIGKILL, func(context.Context) error {
		return errors.Join(os.RemoveAll(dir), os.Rename(dir+".copy", dir))
	}, f.victim)
}

// wipe starts the victim on an empty disk, with its usual command line.
func (f *fault) wipe(ctx context.Context) error {
	return f.restart(ctx, syscall.SIGKILL, func(context.Context) error { return os.RemoveAll(f.dirOf(f.victim)) }, f.victim)
}

// damage flips bytes in the victim's segments until a check meets one of them, and then waits for the repair.
func (f *fault) damage(ctx context.Context) error {
	db := f.load.dbs[f.other]
	err := eventually(ctx, "damage to a live block", func(ctx context.Context) error {
		if err := f.flipBytes(); err != nil {
			return err
		}
		if _, err := db.Check(ctx); !errors.Is(err, kivi.ErrCorrupt) {
			return fmt.Errorf("the check gives %v", err) //nolint:errorlint // It may be nil.
		}
		return nil
	})
	if err != nil {
		return err
	}
	f.note("a check has met the damage")
	return eventually(ctx, "the repair", func(ctx context.Context) error {
		_, err := db.Check(ctx)
		if err != nil && strings.Contains(err.Error(), "differ") {
			f.fail(err)
		}
		return err
	})
}

func (f *fault) flipBytes() error {
	const flips = 8
	segments, err := filepath.Glob(filepath.Join(f.dirOf(f.victim), "segments", "*.seg"))
	for i := 0; i < flips && len(segments) > 0 && err == nil; i++ {
		if err = f.flipByte(segments[f.dice.IntN(len(segments))]); errors.Is(err, fs.ErrNotExist) {
			// The node has deleted it meanwhile.
			err = nil
		}
	}
	return err
}

func (f *fault) flipByte(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	data, err := io.ReadAll(file)
	if err == nil && len(data) > 0 {
		at := f.dice.IntN(len(data))
		_, err = file.WriteAt([]byte{^data[at]}, int64(at))
	}
	return errors.Join(err, file.Close())
}
