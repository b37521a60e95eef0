package leader

import "time"

// metadataRefuses is logged for an etcd that answers reads, but is full or finds a change too large.
const metadataRefuses = "the metadata takes no writes, so the cluster waits"

// failureLog logs the failures of an operation that is retried until it succeeds. Its zero value is ready.
type failureLog struct {
	since time.Time
	told  bool
}

// note records the outcome of an attempt. It logs once for each series of failures that lasts longer than an election.
func (t *failureLog) note(c *Config, message string, err error) {
	switch {
	case err == nil:
		*t = failureLog{}
	case t.since.IsZero():
		t.since = time.Now()
	case !t.told && time.Since(t.since) > 2*c.Lease:
		c.Logger.Warn(message, "cause", err)
		t.told = true
	}
}
