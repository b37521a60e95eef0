package client

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

func order[Request any](ctx context.Context, r *remote, m wire.Method[Request, wire.None], request Request) error {
	// An order may give space back, which a snapshot that is done with must not hold.
	r.pool.Release(ctx)
	_, err := call(ctx, r, m, request)
	return err
}

func (r *remote) CreateTable(ctx context.Context, table *schema.Table) error {
	defer r.schemas.forget()
	return order(ctx, r, wire.CreateTable, *table)
}

func (r *remote) DropTable(ctx context.Context, name string) error {
	defer r.schemas.forget()
	return order(ctx, r, wire.DropTable, name)
}

func (r *remote) Alter(ctx context.Context, change schema.Change) error {
	defer r.schemas.forget()
	return order(ctx, r, wire.Alter, change)
}

func (r *remote) Tables(ctx context.Context) ([]*schema.Table, error) {
	return repeat(ctx, r, wire.Tables, wire.None{})
}

func (r *remote) ReserveRowIDs(ctx context.Context, count int) (int64, error) {
	return repeat(ctx, r, wire.ReserveRowIDs, count)
}

func (r *remote) Partitions(ctx context.Context, table string) (*schema.Table, []backend.Partition, error) {
	list, err := repeat(ctx, r, wire.Partitions, table)
	return &list.Table, list.Partitions, err
}

func (r *remote) Split(ctx context.Context, id layout.PartitionID) error {
	return order(ctx, r, wire.Split, id)
}

func (r *remote) Merge(ctx context.Context, id layout.PartitionID) error {
	return order(ctx, r, wire.Merge, id)
}

func (r *remote) Move(ctx context.Context, id layout.PartitionID, address string) error {
	placement := wire.Placement{Partition: id, Address: address}
	err := order(ctx, r, wire.Move, placement)
	if err != nil && ctx.Err() != nil {
		// An error must mean that the origin is in charge.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
		defer cancel()
		if moved, _ := wire.Moved.Do(ctx, &r.pool, placement); moved {
			return nil
		}
	}
	return err
}

func (r *remote) Compact(ctx context.Context) error {
	r.pool.Release(ctx)
	_, err := repeat(ctx, r, wire.Compact, wire.None{})
	return err
}

func (r *remote) Check(ctx context.Context) (backend.Checked, error) {
	return repeat(ctx, r, wire.Check, wire.None{})
}

func (r *remote) Health(ctx context.Context) (backend.Health, error) {
	return repeat(ctx, r, wire.Health, wire.None{})
}

func (r *remote) Balancing(ctx context.Context) (backend.Balancing, error) {
	return repeat(ctx, r, wire.Balancing, wire.None{})
}

func (r *remote) PauseBalancer(ctx context.Context, paused bool) error {
	_, err := repeat(ctx, r, wire.PauseBalancer, paused)
	return err
}

func (r *remote) Drain(ctx context.Context, address string) error {
	r.pool.Release(ctx)
	_, err := repeat(ctx, r, wire.Drain, address)
	return err
}

func (r *remote) Undrain(ctx context.Context, address string) error {
	_, err := repeat(ctx, r, wire.Undrain, address)
	return err
}
