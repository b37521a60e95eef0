package layout

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestOnlyAClusterOfTwoOpensALogWithOneReplica(t *testing.T) {
	for size, wanted := range map[NodeID]bool{2: true, 3: false} {
		l := New()
		for id := range size {
			l = l.WithNode(string(rune('a'+id)), string(rune('a'+id)))
		}
		for id := range size {
			l = l.Registered(id+1, 1, false, 0)
		}
		l = l.Evicted(l.Up()[1:], 0).Registered(FirstNode, 1, false, 0)
		_, open := l.LogOf(l.Node(FirstNode).Epoch)
		check.Equal(t, open, wanted)
		l = l.Registered(2, 2, false, 0)
		log, _ := l.LogOf(l.Node(FirstNode).Epoch)
		check.Equal(t, log.Replicas, []NodeID{1, 2})
	}
}
