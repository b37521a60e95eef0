package wire

import (
	"context"
	"sync"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
)

type anybody struct{}

func (anybody) Enter(Call) error  { return nil }
func (anybody) Leave(Call, error) {}
func (anybody) RequestBytes() int { return 100 }

func TestResetEndsCallsAndDialsButNotThePool(t *testing.T) {
	const hang Method[None, None] = "hang"
	mux, hanging := Mux[anybody]{}, make(chan struct{})
	Handle(mux, hang, auth.Anyone, func(_ anybody, ctx context.Context, _ None) (None, error) {
		hanging <- struct{}{}
		<-ctx.Done()
		return None{}, nil
	})
	pool := poolOf(t, mux, anybody{})
	var resets sync.WaitGroup
	defer resets.Wait()
	dial := pool.Dial
	hangInDial := func(ctx context.Context) (*Conn, error) {
		c, err := dial(ctx)
		if err == nil {
			_, err = hang.Call(ctx, c, None{})
		}
		return nil, err
	}
	for _, pool.Dial = range []func(context.Context) (*Conn, error){hangInDial, dial} {
		resets.Go(func() {
			<-hanging
			pool.Reset()
		})
		_, err := hang.Do(t.Context(), pool, None{})
		check.Is(t, err, errs.ErrUnreachable)
	}
	_, err := Hello.Do(t.Context(), pool, Greeting{})
	check.OK(t, err)
	pool.Close()
	_, err = Hello.Do(t.Context(), pool, Greeting{})
	check.Is(t, err, errs.ErrClosed)
}
