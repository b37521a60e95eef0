package sequencer

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheAgreedTimeOverrulesAWrongClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var skew time.Duration
		c := WallClock{Own: func() time.Time { return time.Now().Add(skew) }}
		check.Equal(t, c.Now(), 0)
		c.Set(mvcc.At(time.Now()))
		time.Sleep(time.Minute)
		for own, want := range map[time.Duration]time.Duration{tolerance: tolerance, time.Hour: 0, -time.Hour: 0} {
			skew = own
			check.Equal(t, c.Now(), mvcc.At(time.Now().Add(want)))
		}
	})
}
