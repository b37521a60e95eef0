package loadstats

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func middleOf(keyAt func(i int) uint32) (uint32, bool) {
	var m Meter
	for i := range 20_000 {
		m.Read(binary.BigEndian.AppendUint32(nil, keyAt(i)))
	}
	if k := m.Middle(); k != nil {
		return binary.BigEndian.Uint32(k), true
	}
	return 0, false
}

func TestTheMiddleIsThatOfTheWork(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 2))
	k, found := middleOf(func(i int) uint32 {
		if i%10 == 0 {
			return dice.Uint32N(1_000_000)
		}
		return 900_000 + dice.Uint32N(1000)
	})
	check.Equal(t, found && k > 900_100 && k < 900_900, true)
}

func TestOneKeyAndAppendsHaveNoMiddle(t *testing.T) {
	_, found := middleOf(func(int) uint32 { return 7 })
	check.Equal(t, found, false)
	_, found = middleOf(func(i int) uint32 { return uint32(i) })
	check.Equal(t, found, false)
}

func TestAReadingFollowsTheWork(t *testing.T) {
	var m Meter
	now := time.Now()
	after := func(seconds, writes int, owned bool) (r Reading) {
		for range seconds {
			for range writes {
				m.Write([]byte("k"), 10)
			}
			now = now.Add(time.Second)
			r = m.Reading(now, owned)
		}
		return r
	}
	check.Equal(t, after(2, 500, true), Reading{Writes: 500, Written: 5000, Age: time.Second})
	check.Equal(t, math.Round(after(20, 100, true).Writes), 100)
	idle := after(60, 0, true)
	check.Equal(t, idle.Writes == 0 && idle.Cold > 50*time.Second, true)
	check.Equal(t, after(1, 100, false).Age, 0)
}
