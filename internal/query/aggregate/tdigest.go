package aggregate

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// A t-digest merges neighbours once it has mostCentroids, into at most about compression.
	compression   = 200
	mostCentroids = 3 * compression
)

// tDigest summarizes numbers as weighted means, which are finest at both ends ("Computing Extremely Accurate Quantiles Using t-Digests",
// Dunning and Ertl). The least and the greatest number stay as they are.
type tDigest struct {
	// Of centroids, the first sorted are in order.
	centroids []centroid
	sorted    int
}

type centroid struct{ mean, weight float64 }

func checkApproxQuantile(c Call) (value.Type, error) {
	_, wrongType := c.expectInterpolated()
	_, wrongFraction := c.fraction(0)
	return c.Args[0].Type, cmp.Or(wrongType, wrongFraction)
}

func planApproxQuantile(c Call) ([]state, finisher, error) {
	fraction, _ := c.fraction(0)
	t := c.Args[0].Type
	return sketchState[tDigest]("t-digest", c.Args[0]), byGroup(func(s *sketches[tDigest, *tDigest], id int) value.Value {
		if len(s.groups[id].centroids) == 0 {
			return value.Value{}
		}
		switch x := s.groups[id].quantile(fraction); t.Kind {
		case value.Float64:
			return value.OfFloat(x)
		case value.WideDecimal:
			limit := kernel.Pow10[value.WideDigits].Add(kernel.Wide(-1))
			least, greatest := value.Value{Type: t, Data: limit.Negate().AppendSortable(nil)}, value.Value{Type: t, Data: limit.AppendSortable(nil)}
			return clampWide(math.RoundToEven(x), least, greatest)
		default:
			least, greatest := valueset.Limits(t.Kind)
			return value.Value{Type: t, Int: clamp(math.RoundToEven(x), least, greatest)}
		}
	}), nil
}

func (d *tDigest) size() int { return 16 * cap(d.centroids) }

// add skips the floats that are not finite, as DuckDB does.
func (d *tDigest) add(v *vector.Vector, row int) {
	switch v.Type.Kind {
	case value.Float64:
		if x := v.Float(row); x-x == 0 {
			d.enter(centroid{x, 1})
		}
	case value.WideDecimal:
		d.enter(centroid{kernel.FromSortable(v.Bytes(row)).Float64(), 1})
	default:
		d.enter(centroid{float64(v.Int(row)), 1})
	}
}

func (d *tDigest) enter(c centroid) {
	if d.centroids = append(d.centroids, c); len(d.centroids) >= mostCentroids {
		d.compress()
	}
}

// sort puts the centroids in order, and returns their weight.
func (d *tDigest) sort() (total float64) {
	var buffer [mostCentroids]centroid
	all := d.centroids
	fresh := append(buffer[:0], all[d.sorted:]...)
	slices.SortFunc(fresh, func(a, b centroid) int { return int(kernel.Bit(a.mean > b.mean)) - int(kernel.Bit(a.mean < b.mean)) })
	for old := d.sorted; len(fresh) > 0; {
		if at, last := old+len(fresh)-1, fresh[len(fresh)-1]; old > 0 && all[old-1].mean > last.mean {
			all[at], old = all[old-1], old-1
		} else {
			all[at], fresh = last, fresh[:len(fresh)-1]
		}
	}
	for _, c := range all {
		total += c.weight
	}
	d.sorted = len(all)
	return total
}

func (d *tDigest) compress() {
	total, all := d.sort(), d.centroids
	kept, passed, limit := all[:1], all[0].weight, 0.0
	for _, c := range all[1 : len(all)-1] {
		if last := &kept[len(kept)-1]; passed+c.weight <= limit {
			last.weight += c.weight
			share := c.weight / last.weight
			last.mean += c.mean*share - last.mean*share
		} else {
			angle := min(math.Asin(2*passed/total-1)+2*math.Pi/compression, math.Pi/2)
			kept, limit = append(kept, c), total*(math.Sin(angle)+1)/2
		}
		passed += c.weight
	}
	d.centroids = append(kept, all[len(all)-1])
	d.sorted = len(d.centroids)
}

// quantile takes half of a centroid's weight to lie on each side of its mean.
func (d *tDigest) quantile(fraction float64) float64 {
	left := fraction*d.sort() - d.centroids[0].weight/2
	for i, a := range d.centroids[:len(d.centroids)-1] {
		b := d.centroids[i+1]
		gap := (a.weight + b.weight) / 2
		if part := max(left, 0) / gap; part < 1 {
			return min(max(a.mean*(1-part)+b.mean*part, a.mean), b.mean)
		}
		left -= gap
	}
	return d.centroids[len(d.centroids)-1].mean
}

func (d *tDigest) merge(data []byte) {
	for c := range slices.Chunk(data, 16) {
		d.enter(centroid{math.Float64frombits(binary.LittleEndian.Uint64(c)), math.Float64frombits(binary.LittleEndian.Uint64(c[8:]))})
	}
}

func (d *tDigest) appendTo(dst []byte) []byte {
	for _, c := range d.centroids {
		dst = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(dst, math.Float64bits(c.mean)), math.Float64bits(c.weight))
	}
	return dst
}
