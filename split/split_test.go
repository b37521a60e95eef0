package split

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func bound(letter string) []byte { return []byte(letter) }

// neighbours returns a cluster of four nodes, and a table on the first that is split at "m".
func neighbours(t *testing.T) *layout.Layout {
	l := layout.New()
	for id := layout.FirstNode; id <= 4; id++ {
		l = l.WithNode(fmt.Sprint("store", id), fmt.Sprint("host", id)).Registered(id, 1, true, 0)
	}
	table, err := schema.New("t", []schema.Column{{Name: "k", Type: value.Type{Kind: value.String}}}, []string{"k"})
	check.OK(t, err)
	l, err = l.WithTable(table, layout.FirstNode, 0)
	check.OK(t, err)
	l, err = l.Split(1, layout.FirstNode, bound("m"))
	check.OK(t, err)
	return l
}

func moved(t *testing.T, l *layout.Layout, origin layout.NodeID, move layout.Move) *layout.Layout {
	l, err := l.StartMove(move.Partition, origin, move.To)
	check.OK(t, err)
	l, err = l.CompleteMove(l.Revision, move)
	check.OK(t, err)
	return l
}

func TestAlignBringsTheRightNeighbourToTheNodesOfTheLeft(t *testing.T) {
	l := moved(t, neighbours(t), 1, layout.Move{Partition: 1, To: 2, AsReplica: true})
	l = moved(t, l, 1, layout.Move{Partition: 2, To: 3})
	l = moved(t, l, 3, layout.Move{Partition: 2, To: 4, AsReplica: true})
	for _, want := range []layout.Move{{Partition: 2, To: 1}, {Partition: 2, To: 2, AsReplica: true, Instead: 4}} {
		_, err := l.Merge(1, 1)
		check.Is(t, err, errs.ErrRedirect)
		move, origin, err := Align(l, layout.Order{Partition: 1})
		check.OK(t, err)
		check.Equal(t, move, want)
		l = moved(t, l, origin, move)
	}
	_, origin, err := Align(l, layout.Order{Partition: 1})
	check.OK(t, err)
	check.Equal(t, origin, 0)
	l, err = l.Merge(1, 1)
	check.OK(t, err)
	check.Equal(t, l.Tables()[0].Partitions[0].Copies(), []layout.NodeID{1, 2})
}

func TestMismatchFindsWhatToCutAndWhatToJoin(t *testing.T) {
	table := neighbours(t).Tables()[0]
	for _, c := range []struct {
		// cuts has the bounds between the node's trees.
		cuts     string
		from, to int
	}{{"m", 0, 0}, {"", 0, 1}, {"f m", 0, 2}, {"m t", 1, 3}, {"f", 1, 2}} {
		trees := []*partition.Partition{{}}
		for cut := range strings.FieldsSeq(c.cuts) {
			trees[len(trees)-1].Range.To = bound(cut)
			trees = append(trees, &partition.Partition{Range: key.Range{From: bound(cut)}})
		}
		if got := Mismatch(table, trees); !slices.Equal(got, trees[c.from:c.to]) {
			t.Errorf("trees cut at %q: got %d of them, want those from %d to %d", c.cuts, len(got), c.from, c.to)
		}
	}
}
