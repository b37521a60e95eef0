package wire

import (
	"context"
	"slices"
	"sync"
)

// PutHolding is Put with a transaction still open. The next one on the connection ends it
// at no cost, so a busy reader needs one round trip for each. Failing that, Release does.
func (p *Pool) PutHolding(c *Conn) {
	c.holding = true
	p.Put(c)
}

// Release returns once the transactions of the idle connections have ended, or ctx has.
func (p *Pool) Release(ctx context.Context) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.release()
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

func (p *Pool) release() {
	p.releasing.Lock()
	defer p.releasing.Unlock()
	var holding []*Conn
	p.mu.Lock()
	p.due = false
	p.idle = slices.DeleteFunc(p.idle, func(c *Conn) bool {
		if c.holding {
			holding, p.busy[c] = append(holding, c), struct{}{}
		}
		return c.holding
	})
	p.mu.Unlock()
	var ends sync.WaitGroup
	for _, c := range holding {
		ends.Go(func() { p.PutEnded(c) })
	}
	ends.Wait()
}

// PutEnded is Put after a rollback.
func (p *Pool) PutEnded(c *Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	_ = c.rollback(ctx)
	p.Put(c)
}

// EndHeld ends the transaction that PutHolding has left open, if any. It goes before
// a call that begins no transaction, which would keep that snapshot for as long as it runs.
func (c *Conn) EndHeld(ctx context.Context) error {
	if !c.holding {
		return nil
	}
	return c.rollback(ctx)
}

// rollback ends the connection's transaction, or else the connection.
func (c *Conn) rollback(ctx context.Context) error {
	_, err := Rollback.Call(ctx, c, None{})
	if c.holding = false; err != nil {
		c.Close()
	}
	return err
}
