package harness

import (
	"context"
	"database/sql"
	"errors"
	"runtime"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

// engines is the two sides, while they are open.
type engines struct {
	kivi    *kivi.DB
	cluster cluster
	// duck is nil if KiVi runs alone.
	duck *sql.DB
}

// open opens both. The caller calls close, even after an error.
func (e *engines) open(ctx context.Context, o Options) (err error) {
	if o.Nodes > 1 {
		e.kivi, err = e.cluster.start(ctx, o)
	} else {
		e.kivi, err = engine.Open(o.kiviPath(), engine.Options{ReadOnly: true, MemoryBytes: o.kiviBudget()})
	}
	if err != nil || o.Alone() {
		return err
	}
	if e.duck, err = o.openDuck("read_only", runtime.GOMAXPROCS(0)); err != nil {
		return err
	}
	// The first query should not pay for the connection.
	return e.duck.PingContext(ctx)
}

func (e *engines) close() (err error) {
	if e.kivi != nil {
		err = e.kivi.Close()
	}
	if e.duck != nil {
		err = errors.Join(err, e.duck.Close())
	}
	e.kivi, e.duck = nil, nil
	return errors.Join(err, e.cluster.close())
}
