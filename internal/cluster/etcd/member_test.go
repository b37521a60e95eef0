package etcd

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAMembersFilesAreDurablyOutOfTheWayBeforeAnyIsDeleted(t *testing.T) {
	var steps []string
	files := vfs.WithLogging(vfs.NewMem(), func(format string, args ...any) { steps = append(steps, fmt.Sprintf(format, args...)) })
	check.OK(t, files.MkdirAll("/node/etcd/1", 0o700))
	steps = nil
	check.OK(t, discard(files, "/node/etcd"))
	steps = slices.DeleteFunc(steps, func(step string) bool { return strings.HasPrefix(step, "open-dir") || strings.HasPrefix(step, "close") })
	check.Equal(t, steps[len(steps)-3:], []string{"rename: /node/etcd -> /node/etcd.old", "sync: /node", "remove-all: /node/etcd.old"})
}
