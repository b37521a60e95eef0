package store

import (
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestALargerLoanWakesTheWritersThatWaitForRoom(t *testing.T) {
	settings := DefaultOptions("memory")
	settings.FS = vfs.NewMem()
	s, err := Open(settings)
	check.OK(t, err)
	defer func() { check.OK(t, s.Close()) }()
	awaited := s.state.Load().replaced
	s.borrowed.Store(0)
	s.cached.Store(s.cacheLimit() + 1)
	s.borrow()
	select {
	case <-awaited:
	default:
		t.Fatal("they go on waiting")
	}
}
