//go:build !linux

package drive

import "time"

// An alarm wakes one goroutine.
type alarm struct{ closed chan struct{} }

func newAlarm() (*alarm, error) { return &alarm{make(chan struct{})}, nil }

// sleep returns false, at once, when the alarm is closed.
func (a *alarm) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-a.closed:
		return false
	}
}

func (a *alarm) close() { close(a.closed) }
