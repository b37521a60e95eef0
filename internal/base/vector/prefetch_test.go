package vector

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// A leaf that was read in part prefetches its unread columns too, which must not panic.
func TestPrefetchPassesOverAnUnreadColumn(*testing.T) {
	for kind := value.Null; kind <= value.Timestamp; kind++ {
		unread := Vector{Type: value.Type{Kind: kind}}
		unread.Prefetch(1)
		unread.PrefetchText(1)
		unread.PrefetchRange(1, 3)
		unread.PrefetchPages()
	}
}
