//go:build !linux

package wait

import "time"

// An Alarm wakes one goroutine.
type Alarm struct{ closed chan struct{} }

// NewAlarm returns an Alarm that must be closed.
func NewAlarm() (*Alarm, error) { return &Alarm{make(chan struct{})}, nil }

// Sleep returns false, at once, when the Alarm is closed.
func (a *Alarm) Sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-a.closed:
		return false
	}
}

// Close may be called from another goroutine.
func (a *Alarm) Close() { close(a.closed) }
