package txn

import "github.com/kivi-engine/kivi/lsmcache"

// atomically calls write, and takes back its writes if it fails. Its locks and claims stay, as those of reads do. write must close the
// streams that it opens.
func (tx *Txn) atomically(write func() error) (err error) {
	// A rollback could not take adds out of the write set again.
	if err := tx.adder.writeRows(nil); err != nil {
		return err
	}
	var saved *writeSet
	if err := tx.guard(func() error { saved = tx.writes.set.save(); return nil }); err != nil {
		return err
	}
	done := false
	defer func() {
		if !done {
			_ = tx.abort(tx.guard(func() error { return tx.restore(saved) }))
		}
		if saved != nil {
			saved.release()
		}
	}()
	err = write()
	done = err == nil
	return err
}

// save returns a copy of the write set's state, with references of its own to the runs. It shares the caches, where later writes have
// higher sequence numbers.
func (ws *writeSet) save() *writeSet {
	if ws == nil {
		return nil
	}
	ws.cache()
	saved := *ws
	saved.tables, saved.scanned = make([]*tableWrites, len(ws.tables)), nil
	for i, t := range ws.tables {
		saved.tables[i] = new(*t)
	}
	for _, run := range ws.runs {
		run.Retain()
	}
	return &saved
}

// restore goes back to a saved write set, which may be nil.
func (tx *Txn) restore(saved *writeSet) error {
	if saved == nil {
		tx.writes.release()
		tx.writes.set = nil
	} else {
		tx.writes.set.restore(saved)
		tx.writes.charge(saved.bytes)
	}
	if tx.locks.held == nil {
		return nil
	}
	for name, held := range tx.locks.held.keys {
		if held.written {
			var err error
			if _, held.written, err = tx.writes.set.get(name.Table, []byte(name.Key)); err != nil {
				return err
			}
		}
	}
	return nil
}

// restore leaves saved with the runs that ws no longer needs. Scans that began before the save go on reading the caches that they have.
func (ws *writeSet) restore(saved *writeSet) {
	for _, t := range saved.tables {
		if t.notes = nil; t.cache.Newest() <= saved.last {
			continue
		}
		earlier := new(lsmcache.Cache)
		for newest := range t.cache.Latest() {
			if v, ok := t.cache.Get(newest.Key, saved.last); ok {
				earlier.Add(v)
			}
		}
		t.cache = earlier
	}
	restored := *saved
	restored.scanned, restored.scans, saved.runs = ws.scanned, ws.scans, ws.runs
	*ws = restored
}
