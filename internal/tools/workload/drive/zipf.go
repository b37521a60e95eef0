package drive

import (
	"math"
	"math/rand/v2"
)

// skew is YCSB's constant. The Zipf generator of math/rand accepts none below 1.
const skew = 0.99

// Zipf draws ranks as in "Quickly Generating Billion-Record Synthetic Databases", by Gray, Sundaresan, Englert, Baclawski and Weinberger.
type Zipf struct{ items, zeta, second, eta float64 }

// NewZipf takes time in proportion to items.
func NewZipf(items int64) *Zipf {
	z := &Zipf{items: float64(items), second: 1 + math.Pow(0.5, skew)}
	for i := range items {
		z.zeta += math.Pow(float64(i+1), -skew)
	}
	z.eta = (1 - math.Pow(2/z.items, 1-skew)) / (1 - z.second/z.zeta)
	return z
}

// Draw returns a rank from 0, which is the most likely.
func (z *Zipf) Draw(random *rand.Rand) int64 {
	switch u := random.Float64(); {
	case u*z.zeta < 1:
		return 0
	case u*z.zeta < z.second:
		return 1
	default:
		return int64(min(z.items*math.Pow(z.eta*u-z.eta+1, math.Round(1/(1-skew))), z.items-1))
	}
}
