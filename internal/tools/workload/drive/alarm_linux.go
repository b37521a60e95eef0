package drive

import (
	"cmp"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// An alarm wakes one goroutine on time. Go's own timers are up to a millisecond
// late in a process that is partly idle, which is several times a transaction.
type alarm struct {
	timer  *os.File
	closed atomic.Bool
}

func newAlarm() (*alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	return &alarm{timer: os.NewFile(uintptr(fd), "timer")}, nil
}

// sleep returns false, at once, when the alarm is closed.
func (a *alarm) sleep(d time.Duration) bool {
	if d > 0 && a.wait(d) != nil && !a.closed.Load() {
		time.Sleep(d)
	}
	return !a.closed.Load()
}

func (a *alarm) wait(d time.Duration) error {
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

func (a *alarm) close() {
	a.closed.Store(true)
	_ = a.timer.Close()
}
