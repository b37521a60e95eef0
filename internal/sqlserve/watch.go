//go:build gms_pure_go

package sqlserve

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/dolthub/vitess/go/mysql"
)

// watchDelay spares short statements the cost of being watched.
const watchDelay = 50 * time.Millisecond

// watch calls gone if the client leaves before stop, which may be called often. The engine's own watch also
// cancels a statement whose client has sent the next already, as JDBC does in a batch.
func watch(ctx context.Context, c *mysql.Conn, gone func()) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan struct{})
	timer := time.AfterFunc(watchDelay, func() {
		defer close(ended)
		if err := c.WaitForClientActivity(ctx); err != nil && !errors.Is(err, mysql.ErrClientWroteWhileBusy) {
			gone()
		}
	})
	return sync.OnceFunc(func() {
		if cancel(); !timer.Stop() {
			<-ended
		}
	})
}
