package fuzz

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAHangIsAFinding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		step, err := watch(t.Context(), func(_ context.Context, reached func(int) bool) error {
			// Slow steps are no hang, however many there are.
			for i := 0; reached(i) && i < 7; i++ {
				time.Sleep(stepTimeout / 2)
			}
			<-release
			return nil
		})
		check.Is(t, err, errHang)
		check.Equal(t, step, 7)
	})
}

func TestAPanicIsAFinding(t *testing.T) {
	_, err := watch(t.Context(), func(context.Context, func(int) bool) error { panic("out of range") })
	check.Is(t, err, nil, "out of range")
}
