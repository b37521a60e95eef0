package behaviour

import (
	"errors"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestRunDoesNotRepeatAFunctionThatHasCommitted(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 1)
		calls := 0
		err := d.Update(d.ctx, func(tx *kivi.Txn) error {
			if calls++; calls > 1 {
				return errors.New("it was called again")
			}
			check.OK(d, errors.Join(increment(tx), tx.Commit()))
			// As it would if a further transaction of its own had lost.
			return kivi.ErrConflict
		})
		check.Is(d, err, kivi.ErrConflict)
		check.Equal(d, d.query("SELECT n FROM t"), ints(1, 1))
	})
}

func TestRunRepeatsAFunctionWhoseOwnCommitHasLost(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 1)
		calls := 0
		d.update(func(tx *kivi.Txn) error {
			err := increment(tx)
			if calls++; calls == 1 {
				d.update(increment)
			}
			return errors.Join(err, tx.Commit())
		})
		check.Equal(d, d.query("SELECT n FROM t"), ints(1, 2))
	})
}
