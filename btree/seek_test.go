package btree

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestSeekAgreesWithTheOrderOfEncodedKeys(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	columns := []schema.Column{{Name: "n", Type: value.Type{Kind: value.Int64}}, {Name: "s", Type: value.Type{Kind: value.String}}, {Name: "f", Type: value.Type{Kind: value.Float64}}, {Name: "m", Type: value.Type{Kind: value.Int64}}}
	for _, names := range [][]string{{"n"}, {"s"}, {"n", "s"}, {"s", "n"}, {"n", "f", "s"}, {"n", "m"}, {"m", "n"}} {
		definition, err := schema.New("t", columns, names)
		check.OK(t, err)
		table := row.NewFormat(definition)
		var large bool
		draw := func(commit int) mvcc.Version {
			data := table.Set(table.Start(nil, 0), 0, value.OfInt([]int64{math.MinInt64, math.MaxInt64, rng.Int64N(40)}[min(rng.IntN(50), 2)]))
			data = table.Set(table.Set(data, 1, value.OfString("ab\x00\x01ba\x00"[rng.IntN(4):3+rng.IntN(5)])), 2, value.OfFloat(float64(rng.IntN(3))))
			data = table.Set(data, 3, value.OfInt(rng.Int64N(7)*rng.Int64N(7)-3))
			if large {
				// Most keys differ, after a prefix that all share, and some only after many more bytes.
				text := "shared " + []string{"", "a long second prefix "}[rng.IntN(2)] + strconv.FormatInt(rng.Int64N(1<<rng.IntN(40)), 16)
				data = table.Set(table.Set(table.Start(nil, 0), 0, value.OfInt(int64(rng.Uint64())>>rng.IntN(2))), 1, value.OfString(text))
				data = table.Set(table.Set(data, 2, value.OfFloat(0)), 3, value.OfInt(rng.Int64N(3)))
			}
			return mvcc.Version{Key: table.AppendKey(nil, data), Commit: mvcc.Timestamp(commit), Row: data}
		}
		for _, count := range []int{1, 2, 20, 300, 3001} {
			large = count > 1000
			versions := make(versionList, count)
			for i := range versions {
				versions[i] = draw(1 + i)
			}
			slices.SortFunc(versions, mvcc.Compare)
			l, err := mergeLeaf(table, &Leaf{}, versions, 0)
			check.OK(t, err)
			seeker := Seeker{Leaf: l}
			for tries := range 1000 {
				// A bound may be cut anywhere, and go on with any byte.
				k := draw(0).Key
				if rng.IntN(3) == 0 {
					k = slices.Clone(versions[rng.IntN(count)].Key)
				}
				if rng.IntN(2) == 0 {
					k = append(k[:rng.IntN(len(k)+1)], []byte{0, 1, 2, 0xFF}[rng.IntN(4)])
					k = k[:len(k)-rng.IntN(2)]
				}
				if tries >= 300 {
					l.prefetchRow(k)
				}
				want, present := slices.BinarySearchFunc(versions, k, func(v mvcc.Version, k []byte) int { return bytes.Compare(v.Key, k) })
				if got, found := l.Seek(k); got != want || found != present {
					t.Fatalf("key %v: %q is at %d, %v; want %d, %v", names, k, got, found, want, present)
				}
				if got, found := seeker.Seek(k); got != want || found != present {
					t.Fatalf("key %v: after %q, %q is at %d, %v; want %d, %v", names, seeker.prefix, k, got, found, want, present)
				}
			}
		}
	}
}
