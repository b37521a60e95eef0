// Package kv is the key-value work of the benchmark, and the engines that do it. Each engine runs in a Process.
package kv

import "fmt"

// Engine names a store.
type Engine string

// The engines.
const (
	KiVi   Engine = "KiVi"
	Pebble Engine = "Pebble"
	Badger Engine = "Badger"
	Bolt   Engine = "bbolt"
)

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
	case Pebble:
		return openPebble(dir, memoryBytes)
	case Badger:
		return openBadger(dir, memoryBytes)
	case Bolt:
		return openBolt(dir)
	default:
		return nil, fmt.Errorf("there is no engine %q", engine)
	}
}
