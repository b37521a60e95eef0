package server

import (
	"log/slog"
	"net"
	"sync"
	"time"
)

// refusalLogGap keeps a caller from filling the log.
const refusalLogGap = 10 * time.Second

// refusals counts what a node has refused, and logs some of it.
type refusals struct {
	logger *slog.Logger

	mu     sync.Mutex
	counts map[reason]int64
	logged map[reason]time.Time
}

func newRefusals(logger *slog.Logger) *refusals {
	return &refusals{logger: logger, counts: map[reason]int64{}, logged: map[reason]time.Time{}}
}

// note returns cause.
func (r *refusals) note(why reason, caller net.Addr, cause error) error {
	r.mu.Lock()
	r.counts[why]++
	count, due := r.counts[why], time.Since(r.logged[why]) > refusalLogGap
	if due {
		r.logged[why] = time.Now()
	}
	r.mu.Unlock()
	if due {
		r.logger.Warn("refused a caller", "reason", string(why), "caller", caller.String(), "cause", cause, "count", count)
	}
	return cause
}

func (r *refusals) count(why reason) int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.counts[why]
}
