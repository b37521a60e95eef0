package node

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/leader"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

var errNotLeading = fmt.Errorf("%w: the node does not lead", errs.ErrFenced)

func (n *Node) newManager() *txn.Manager {
	config := &n.config
	incarnation := layout.Incarnation(config.Store.Log().Opening())
	manager := txn.NewManager(txn.Config{
		Roles:        roles{n},
		Node:         config.ID,
		Layouts:      config.Layouts,
		Log:          logger.New(logger.Config{Node: config.ID, Incarnation: incarnation, Layouts: config.Layouts, Files: config.Store.Log(), Run: config.Store.StagedRun}),
		Conflicts:    conflict.NewLocal(config.ID, incarnation, config.Layouts, config.ConflictBytes()),
		Unreachable:  n.watchdog.unreachable,
		Now:          config.Now,
		HasCapacity:  config.Store.HasCapacity,
		Load:         config.Store.Load,
		LoadRows:     config.Shape.LeafRows / 2,
		Draft:        n.newDraft,
		Unflushed:    config.Store.Unflushed,
		Writable:     config.Store.Writable,
		Retain:       config.Retain,
		SpillBytes:   config.WriteSetBytes(),
		Admission:    admission.NewQueue(config.RequestBytes()),
		OwnedBytes:   config.OwnedBytes(),
		TempSpace:    config.Store.TempSpace(),
		QueryTimeout: config.QueryTimeout,
		Logger:       config.Logger,
	})
	if config.ReadOnly {
		manager.ReadOnly = errReadOnly
	}
	return manager
}

func (n *Node) newCandidate() *leader.Candidate {
	config := &n.config
	return leader.New(leader.Config{
		Timing:            leader.Timing{Lease: config.Lease, Beat: config.Beat, ReplaceAfter: config.ReplaceAfter},
		Node:              config.ID,
		Layouts:           config.Layouts,
		Shared:            config.Shared,
		Logs:              n.manager.Logs(),
		Now:               config.Now,
		Agreed:            n.manager.Snapshots.AgreedTime,
		Snapshot:          n.manager.Snapshot,
		StandaloneCeiling: n.standaloneCeiling,
		Apply:             n.manager.Applier.Apply,
		Move: func(ctx context.Context, owner layout.NodeID, order layout.Move) error {
			return n.peer(owner).Move(ctx, order)
		},
		Verify: func(ctx context.Context, on layout.NodeID, revision layout.Revision, table schema.TableID, keys key.Range) error {
			return n.peer(on).Verify(ctx, revision, table, keys)
		},
		Unreachable: n.watchdog.unreachable,
		Logger:      config.Logger,
	})
}

// roles is a txn.Roles. It finds the roles of this node directly, and those of others through the cluster.
type roles struct{ *Node }

func (r roles) Sequencer(id layout.NodeID) (sequencer.Service, error) {
	if standalone := r.standalone.Load(); standalone != nil && !r.config.Layouts.Current().Clustered {
		return standalone, nil
	}
	return r.peer(id).Sequencer()
}

func (r roles) Checker(id layout.NodeID) conflict.Checker { return r.peer(id).Checker() }

func (r roles) Owner(id layout.NodeID) ownership.Owner { return r.peer(id).Owned() }

func (r roles) LogReplica(id layout.NodeID) logger.Replica { return r.peer(id).LogReplica() }

func (r roles) StoreClient(id layout.NodeID) store.Client {
	switch {
	case r.config.Cluster == nil:
		return r.config.Store
	case id == r.config.ID:
		return &r.local.failover
	default:
		return r.config.Cluster.Peer(id)
	}
}
