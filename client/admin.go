package client

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

func command[Request any](ctx context.Context, r *remote, m wire.Method[Request, wire.None], request Request) error {
	// A command may free space, which the snapshot of a finished transaction would keep in use.
	r.pool.Release(ctx)
	_, err := callOnce(ctx, r, m, request)
	return err
}

func (r *remote) CreateTable(ctx context.Context, table *schema.Table) error {
	defer r.schemas.clear()
	return command(ctx, r, wire.CreateTable, *table)
}

func (r *remote) DropTable(ctx context.Context, name string) error {
	defer r.schemas.clear()
	return command(ctx, r, wire.DropTable, name)
}

func (r *remote) Alter(ctx context.Context, change schema.Change) error {
	defer r.schemas.clear()
	return command(ctx, r, wire.Alter, change)
}

func (r *remote) Define(ctx context.Context, d backend.Definition) (int64, error) {
	defer r.schemas.clear()
	r.pool.Release(ctx)
	d.After = max(d.After, r.progress.reached().Snapshot)
	return callOnce(ctx, r, wire.Define, d)
}

func (r *remote) Tables(ctx context.Context) ([]*schema.Table, error) {
	return callIdempotent(ctx, r, wire.Tables, wire.None{})
}

func (r *remote) ReserveRowIDs(ctx context.Context, count int) (int64, error) {
	return callIdempotent(ctx, r, wire.ReserveRowIDs, count)
}

func (r *remote) Partitions(ctx context.Context, table string) (*schema.Table, []backend.Partition, error) {
	list, err := callIdempotent(ctx, r, wire.Partitions, table)
	return &list.Table, list.Partitions, err
}

func (r *remote) Split(ctx context.Context, id layout.PartitionID) error {
	return command(ctx, r, wire.Split, id)
}

func (r *remote) Merge(ctx context.Context, id layout.PartitionID) error {
	return command(ctx, r, wire.Merge, id)
}

func (r *remote) Move(ctx context.Context, id layout.PartitionID, address string) error {
	placement := wire.Placement{Partition: id, Address: address}
	err := command(ctx, r, wire.Move, placement)
	if err != nil && ctx.Err() != nil {
		// An error must mean that the partition has not moved, so find out whether the move finished after all.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
		defer cancel()
		if moved, _ := wire.Moved.Do(ctx, &r.pool, placement); moved {
			return nil
		}
	}
	return err
}

func (r *remote) Compact(ctx context.Context) error {
	r.pool.Release(ctx)
	_, err := callIdempotent(ctx, r, wire.Compact, wire.None{})
	return err
}

func (r *remote) Check(ctx context.Context) (backend.Checked, error) {
	return callIdempotent(ctx, r, wire.Check, wire.None{})
}

func (r *remote) Health(ctx context.Context) (backend.Health, error) {
	return callIdempotent(ctx, r, wire.Health, wire.None{})
}

func (r *remote) Balancing(ctx context.Context) (backend.Balancing, error) {
	return callIdempotent(ctx, r, wire.Balancing, wire.None{})
}

func (r *remote) PauseBalancer(ctx context.Context, paused bool) error {
	_, err := callIdempotent(ctx, r, wire.PauseBalancer, paused)
	return err
}

func (r *remote) Drain(ctx context.Context, address string) error {
	r.pool.Release(ctx)
	_, err := callIdempotent(ctx, r, wire.Drain, address)
	return err
}

func (r *remote) Undrain(ctx context.Context, address string) error {
	_, err := callIdempotent(ctx, r, wire.Undrain, address)
	return err
}
