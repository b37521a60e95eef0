package migrate

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Steps lets a transcript take a move through its steps one at a time.
type Steps struct{ *move }

func (m *Mover) Prepare(ctx context.Context, order layout.Move) (Steps, error) {
	mv, err := m.prepare(ctx, order)
	return Steps{mv}, err
}

func (m *Mover) OnRepeat(skipped func(mvcc.Version)) { m.skipped = skipped }

func (s Steps) Run(ctx context.Context, step string) error {
	return map[string]func(context.Context) error{
		"record-prepared": s.record, "dual-write": s.dualWrite, "pin": s.pin, "copy": s.copy, "drain": s.drain, "flush-copy": s.flush, "switch": s.switchOwner,
	}[step](ctx)
}

func (s Steps) End() bool { return s.end() }
