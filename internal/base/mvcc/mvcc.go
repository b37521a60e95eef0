// Package mvcc defines the terms of multiversion concurrency control that all layers share: a [Timestamp], the [Version] of a row, the
// [RangeTombstone], and [Writes], which is the encoding of both in the log, in deltas and on the network.
package mvcc

import (
	"bytes"
	"cmp"
	"math"
	"strconv"
	"time"
)

// Timestamp orders commits. It is nanoseconds since 1970, and never goes back.
// A snapshot is a Timestamp too: it sees the newest version at or below it.
type Timestamp uint64

// Latest is above every commit.
const Latest Timestamp = math.MaxUint64

// At returns the timestamp of a time, or 0 for a time before 1970.
func At(t time.Time) Timestamp {
	if t.After(time.Unix(0, math.MaxInt64)) {
		return math.MaxInt64
	}
	if t.Before(time.Unix(0, 0)) {
		return 0
	}
	return Timestamp(t.UnixNano())
}

// Before returns the timestamp that lies d earlier, or 0.
func (t Timestamp) Before(d time.Duration) Timestamp { return t - min(t, Timestamp(d)) }

// String returns the time in UTC. A timestamp that no clock gives, such as zero or Latest, stays a number.
func (t Timestamp) String() string {
	if t < Timestamp(time.Hour) || t > math.MaxInt64 {
		return strconv.FormatUint(uint64(t), 10)
	}
	return time.Unix(0, int64(t)).UTC().Format(time.RFC3339Nano)
}

// LogID identifies a log.
type LogID uint64

// Ticket is a random number by which a client can ask for the outcome of a commit. Zero is no ticket.
type Ticket uint64

// Version is a row as one commit left it. Key and Commit identify it.
type Version struct {
	Key    []byte
	Commit Timestamp
	// Row is in the format of package row, or empty for a tombstone.
	Row []byte
}

// Deleted reports whether v is a tombstone.
func (v *Version) Deleted() bool { return len(v.Row) == 0 }

// Compare orders versions by key, and the versions of one key newest first.
func Compare(a, b Version) int {
	if order := bytes.Compare(a.Key, b.Key); order != 0 {
		return order
	}
	return cmp.Compare(b.Commit, a.Commit)
}
