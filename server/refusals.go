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

// note counts a refusal, logs it unless the same reason was logged lately, and returns cause.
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

// A reason says why a node has refused a caller, or ended its transaction. The text is a label of a metric.
type reason string

const (
	noHandshake   reason = "handshake"
	wrongProtocol reason = "protocol"
	badCredential reason = "credential"
	lacksRight    reason = "right"
	tooManyConns  reason = "connections"
	tooLarge      reason = "message_size"
	noCursor      reason = "cursors"
	idleTxn       reason = "idle_transaction"
	lostClient    reason = "lost_client"
)

var reasons = []reason{noHandshake, wrongProtocol, badCredential, lacksRight, tooManyConns, tooLarge, noCursor, idleTxn, lostClient}
