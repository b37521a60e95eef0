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
	budget, awaited := s.writer.budget, s.set.updated.Next()
	budget.borrowed.Store(0)
	s.set.cached.Store(budget.limit() + 1)
	budget.borrow()
	select {
	case <-awaited:
	default:
		t.Fatal("they go on waiting")
	}
}
