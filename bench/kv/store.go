// Package kv is the key-value work of the benchmark, and the engines that do it. Each engine runs in a Process.
package kv

import (
	"fmt"
	"strings"
)

// Engine names a store.
type Engine string

// The engines.
const (
	KiVi     Engine = "KiVi"
	PebbleV1 Engine = "Pebble v1"
	PebbleV2 Engine = "Pebble v2"
	Badger   Engine = "Badger"
	Bolt     Engine = "bbolt"
)

// Peers has every engine but KiVi.
var Peers = []Engine{PebbleV1, PebbleV2, Badger, Bolt}

// Short returns the name for flags and files.
func (e Engine) Short() string { return strings.ToLower(strings.ReplaceAll(string(e), " ", "-")) }

// store is an engine as the work uses it. Each call is one transaction, and each write is durable when it returns.
type store interface {
	put(records []record) error
	get(id int64, into *record) error
	// scan fills in all but the notes of the first records at or above an id, and returns their number.
	scan(from int64, into []record) (int, error)
	// increment adds one to a record's count, and loses no other increment.
	increment(id int64) error
	// quiesce does at once the writes that the engine would do by itself if it were left alone.
	quiesce() error
	// compact brings the data into the shape that is fastest to read.
	compact() error
	Close() error
}

func open(engine Engine, dir string, memoryBytes int64) (store, error) {
	switch engine {
	case KiVi:
		return openKiVi(dir, memoryBytes)
	case PebbleV1:
		return openPebbleV1(dir, memoryBytes)
	case PebbleV2:
		return openPebbleV2(dir, memoryBytes)
	case Badger:
		return openBadger(dir, memoryBytes)
	case Bolt:
		return openBolt(dir)
	default:
		return nil, fmt.Errorf("there is no engine %q", engine)
	}
}
