package leader

import "time"

// metadataRefuses is all that an operator learns of an etcd that answers reads, but is full or finds a change too large.
const metadataRefuses = "the metadata takes no writes, so the cluster waits"

// trouble follows attempts that are repeated until one succeeds. Its zero value is ready.
type trouble struct {
	since time.Time
	told  bool
}

// note takes the outcome of an attempt, and logs one of each run of failures that outlasts an election.
func (t *trouble) note(c *Config, message string, err error) {
	switch {
	case err == nil:
		*t = trouble{}
	case t.since.IsZero():
		t.since = time.Now()
	case !t.told && time.Since(t.since) > 2*c.Lease:
		c.Logger.Warn(message, "cause", err)
		t.told = true
	}
}
