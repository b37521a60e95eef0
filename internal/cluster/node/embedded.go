package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/store"
)

// OpenEmbedded opens a store as a node with no peers, and returns once it has recovered. Closing the DB closes the store.
func OpenEmbedded(settings config.Settings) (*kivi.DB, error) {
	s, err := store.Open(settings.Options)
	if err != nil {
		return nil, err
	}
	ctx := context.Background()
	layouts := layout.NewKeeper(s.Catalog(), s.SetLayout)
	if err := loadStandaloneLayout(ctx, settings.Dir, s, layouts); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	n := Start(Config{Settings: settings, ID: layout.FirstNode, Store: s, Layouts: layouts})
	closeAll := func() error { return errors.Join(n.Stop(), s.Close()) }
	if err := n.Ready(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", settings.Dir, err), closeAll())
	}
	return (*kivi.DB)(backend.NewHandle(DB{Node: n, OnClose: closeAll})), nil
}

// loadStandaloneLayout loads the layout of a store, or creates it. It refuses a store that other nodes depend on.
func loadStandaloneLayout(ctx context.Context, dir string, s *store.Store, layouts *layout.Keeper) error {
	identity := s.Catalog().Identity()
	_, err := layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		switch {
		case identity.Joined() || l.Clustered:
			return nil, fmt.Errorf("%s is one node of a cluster; serve it, and connect with a client", dir)
		case len(l.Nodes) == 0:
			return l.WithNode(identity.Store, ""), nil
		default:
			return l, nil
		}
	})
	return err
}
