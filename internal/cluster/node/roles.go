package node

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

var errNotLeading = fmt.Errorf("%w: the node does not lead", errs.ErrFenced)

// roles is txn.Roles.
type roles struct{ *Node }

func (n *Node) peer(id layout.NodeID) Peer {
	if id == n.config.ID {
		return n.local
	}
	return n.config.Cluster.Peer(id)
}

// Local returns this node as its peers see it.
func (n *Node) Local() Peer { return n.local }

func (r roles) Sequencer(id layout.NodeID) (sequencer.Service, error) {
	if lone := r.lone.Load(); lone != nil && !r.config.Layouts.Current().Clustered {
		return lone, nil
	}
	return r.peer(id).Sequencer()
}

func (r roles) Checker(id layout.NodeID) conflict.Checker { return r.peer(id).Checker() }

func (r roles) Owner(id layout.NodeID) ownership.Owner { return r.peer(id).Owned() }

func (r roles) LogReplica(id layout.NodeID) logger.Replica { return r.peer(id).LogReplica() }

func (r roles) StoreClient(id layout.NodeID) store.StoreClient {
	if id == r.config.ID {
		return r.config.Store
	}
	return r.config.Cluster.Peer(id)
}

func (l *local) Sequencer() (sequencer.Service, error) {
	if h := l.node.candidate.Sequencer(); h != nil {
		return h, nil
	}
	return nil, errNotLeading
}

func (l *local) Checker() conflict.Checker { return l.node.manager.Conflicts }

func (l *local) Owned() ownership.Owner { return l.node.manager.Owned() }

func (l *local) LogReplica() logger.Replica { return l.node.manager.Log }
