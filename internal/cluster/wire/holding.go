package wire

import (
	"context"
	"slices"
	"sync"
)

// PutHolding is Put for a connection whose read-only transaction is still open. The next transaction on the connection ends it at no cost, so
// a busy reader needs one round trip for each transaction. If none follows within holdingTime, the pool ends it.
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
	p.releaseDue = false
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

// PutEnded rolls back the connection's transaction, and then calls Put.
func (p *Pool) PutEnded(c *Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), DialTimeout)
	defer cancel()
	_ = c.rollback(ctx)
	p.Put(c)
}

// EndHeld ends the transaction that PutHolding has left open, if any. Call it before a call that begins no
// transaction, or the old snapshot stays open for as long as that call runs.
func (c *Conn) EndHeld(ctx context.Context) error {
	if !c.holding {
		return nil
	}
	return c.rollback(ctx)
}

// rollback ends the connection's transaction, and closes the connection if that fails.
func (c *Conn) rollback(ctx context.Context) error {
	_, err := Rollback.Call(ctx, c, None{})
	if c.holding = false; err != nil {
		c.Close()
	}
	return err
}
