package txn

import "sync"

// mostRetries bounds what is kept for transactions that never come back.
const mostRetries = 4096

// retries keeps what transactions have learned between their attempts, under something that all attempts of one have in common.
type retries[ID comparable, Learned any] struct {
	mu   sync.Mutex
	byID map[ID]Learned
}

func (r *retries[ID, Learned]) put(id ID, learned Learned) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byID == nil || len(r.byID) >= mostRetries {
		r.byID = map[ID]Learned{}
	}
	r.byID[id] = learned
}

func (r *retries[ID, Learned]) take(id ID) Learned {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer delete(r.byID, id)
	return r.byID[id]
}
