package wait

import (
	"cmp"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// An Alarm wakes one goroutine on time. Go's own timers are up to a millisecond
// late in a process that is partly idle, which is several times a transaction.
type Alarm struct {
	timer  *os.File
	closed atomic.Bool
}

// NewAlarm returns an Alarm that must be closed.
func NewAlarm() (*Alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	return &Alarm{timer: os.NewFile(uintptr(fd), "timer")}, nil
}

// Sleep returns false, at once, when the Alarm is closed.
func (a *Alarm) Sleep(d time.Duration) bool {
	if d > 0 && a.wait(d) != nil && !a.closed.Load() {
		time.Sleep(d)
	}
	return !a.closed.Load()
}

func (a *Alarm) wait(d time.Duration) error {
	raw, err := a.timer.SyscallConn()
	if err != nil {
		return err
	}
	var setting error
	err = raw.Control(func(fd uintptr) {
		setting = unix.TimerfdSettime(int(fd), 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil)
	})
	if err = cmp.Or(err, setting); err == nil {
		var expirations [8]byte
		_, err = a.timer.Read(expirations[:])
	}
	return err
}

// Close may be called from another goroutine.
func (a *Alarm) Close() {
	a.closed.Store(true)
	_ = a.timer.Close()
}
