package store

import (
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// pacedUpdate is a mergeFunc that gives way to transactions, until the caches fill up or somebody waits for the editor.
func (f *flusher) pacedUpdate(edit *btree.Edit, t *btree.Tree, versions btree.Versions, r btree.Retention) (*btree.Tree, error) {
	if f.paced {
		edit.Yield = wait.Pacer(func() bool { return f.editor.waiting.Load() == 0 && !f.budget.halfFull() && f.activity.busy() })
	}
	return edit.Update(t, versions, r)
}

// yieldingUpdate is a mergeFunc that takes its turns as a query does, until the caches are nearly full enough to slow writers down.
func (f *flusher) yieldingUpdate(edit *btree.Edit, t *btree.Tree, versions btree.Versions, r btree.Retention) (*btree.Tree, error) {
	const hurryFrom = throttleFrom - 0.1
	if f.paced {
		turns := wait.WithTurns(f.set.open)
		edit.Yield = func() {
			if f.editor.waiting.Load() == 0 && f.budget.fill() < hurryFrom {
				_ = wait.Yield(turns) // The edit has a context of its own.
			}
		}
	}
	return edit.Update(t, versions, r)
}
