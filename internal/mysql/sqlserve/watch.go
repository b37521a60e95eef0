//go:build gms_pure_go

package sqlserve

import (
	"errors"
	"os"
	"sync"
	"time"
)

// watchDelay spares short statements the cost of being watched.
const watchDelay = 50 * time.Millisecond

// watch calls gone if the client leaves before stop, which may be called often. The engine's own watch also
// cancels a statement whose client has sent the next already, as JDBC does in a batch.
func (w *wire) watch(gone func()) (stop func()) {
	ended := make(chan struct{})
	timer := time.AfterFunc(watchDelay, func() {
		defer close(ended)
		if _, err := w.in.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			gone()
		}
	})
	stopReading := sync.OnceFunc(func() {
		if !timer.Stop() {
			// These fail only on a closed connection, where the read ends anyway.
			_ = w.SetReadDeadline(time.Unix(1, 0))
			<-ended
			_ = w.SetReadDeadline(time.Time{})
		}
	})
	w.stopWatch.Store(&stopReading)
	return func() {
		stopReading()
		w.stopWatch.CompareAndSwap(&stopReading, nil)
	}
}

// yieldWatch leaves the reading to the caller, and reports whether a statement is running.
func (w *wire) yieldWatch() bool {
	stop := w.stopWatch.Load()
	if stop != nil {
		(*stop)()
	}
	return stop != nil
}
