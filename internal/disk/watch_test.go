package disk

import (
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// scripted is a file whose syncs have these outcomes.
type scripted struct {
	vfs.File
	outcomes []error
}

func (f *scripted) SyncData() (err error) {
	err, f.outcomes = f.outcomes[0], f.outcomes[1:]
	return err
}

func (f *scripted) SyncTo(int64) (bool, error) { return false, f.SyncData() }

func TestASignalIsNoFailedSync(t *testing.T) {
	for name, sync := range map[string]func(vfs.File) error{
		"SyncData": vfs.File.SyncData,
		"SyncTo":   func(f vfs.File) error { _, err := f.SyncTo(1); return err },
	} {
		t.Run(name, func(t *testing.T) {
			var w Watch
			f := watched{&scripted{outcomes: []error{syscall.EINTR, syscall.EINTR, nil, syscall.EIO}}, &w}
			check.OK(t, sync(f))
			check.OK(t, w.Err())
			check.Is(t, sync(f), syscall.EIO)
			check.Is(t, w.Err(), syscall.EIO)
		})
	}
}
