package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type splitCommand struct {
	tableFlags
	Partition *kivi.PartitionID `placeholder:"ID" help:"The partition to split. Default: the largest."`
}

func (splitCommand) Help() string {
	return "The cut is near the middle row, and the left half keeps the id. Transactions go on.\n\n" +
		examples("kivi split flights --db data", "kivi split flights --db kivi://127.0.0.1:7420 --partition 3")
}

func (s splitCommand) Run(ctx context.Context, c *console) error {
	return s.reshape(ctx, c, s.Partition, func(db *kivi.DB, candidates []kivi.Partition) (string, error) {
		id := largest(candidates).ID
		return fmt.Sprintf("Split partition %d", id), db.Split(ctx, id)
	})
}

type mergeCommand struct {
	tableFlags
	Partition kivi.PartitionID `required:"" placeholder:"ID" help:"The left one of the two partitions."`
}

func (mergeCommand) Help() string { return examples("kivi merge flights --db data --partition 1") }

func (m mergeCommand) Run(ctx context.Context, c *console) error {
	return m.reshape(ctx, c, &m.Partition, func(db *kivi.DB, _ []kivi.Partition) (string, error) {
		return fmt.Sprintf("Merged partition %d with its right neighbour", m.Partition), db.Merge(ctx, m.Partition)
	})
}

type moveCommand struct {
	tableFlags
	To        string            `required:"" placeholder:"ADDR" help:"The address of the destination node."`
	Partition *kivi.PartitionID `placeholder:"ID" help:"The partition to move. Default: the largest that is not on the destination."`
}

func (moveCommand) Help() string {
	return "Transactions go on. Ctrl-C leaves the partition where it was.\n\n" +
		examples("kivi move flights --db kivi://127.0.0.1:7420 --to 127.0.0.1:7421")
}

func (m moveCommand) Run(ctx context.Context, c *console) error {
	if !strings.HasPrefix(string(m.DB), scheme) {
		return errors.New("a directory has no other node to move to; run kivi serve on it, and pass --db " + scheme + "host:port")
	}
	destination := strings.TrimPrefix(m.To, scheme)
	return m.reshape(ctx, c, m.Partition, func(db *kivi.DB, candidates []kivi.Partition) (string, error) {
		elsewhere := slices.DeleteFunc(candidates, func(p kivi.Partition) bool { return p.Node == destination })
		if len(elsewhere) == 0 {
			return "Found nothing that is not already on " + destination, nil
		}
		p := largest(elsewhere)
		return fmt.Sprintf("Moved partition %d from %s to %s", p.ID, p.Node, destination), db.Move(ctx, p.ID, destination)
	})
}

// reshape calls change with the partition that has the id, or with all partitions if id is nil. It then prints what change did, and the
// resulting partitions.
func (f tableFlags) reshape(ctx context.Context, c *console, id *kivi.PartitionID, change func(*kivi.DB, []kivi.Partition) (string, error)) error {
	return f.withDB(ctx, func(db *kivi.DB) error {
		candidates, err := db.Partitions(ctx, f.Table)
		if err != nil {
			return err
		}
		// Ids are global, so one of another table would otherwise be acted on.
		if candidates = slices.DeleteFunc(candidates, func(p kivi.Partition) bool { return id != nil && p.ID != *id }); len(candidates) == 0 {
			return fmt.Errorf("table %q has no partition %d; list them with kivi partitions", f.Table, *id)
		}
		start := time.Now()
		done, err := change(db, candidates)
		if err == nil && !f.JSON {
			err = c.say("%s in %s.", done, render.Duration(time.Since(start)))
		}
		if err != nil {
			return err
		}
		return f.printPartitions(ctx, c, db)
	})
}

func largest(partitions []kivi.Partition) kivi.Partition {
	return slices.MaxFunc(partitions, func(a, b kivi.Partition) int {
		return cmp.Or(cmp.Compare(a.Rows, b.Rows), cmp.Compare(a.Bytes, b.Bytes))
	})
}
