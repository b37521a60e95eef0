package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/catalog"
)

const joinCall wire.Method[joinRequest, joinReply] = "/kivi/peer/Join"

const (
	// joinTime bounds a new node's search for its cluster, and again its request to join.
	joinTime = 30 * time.Second
	// foundingTime is how long the first node of a list waits for other nodes that accept connections but do not answer yet.
	foundingTime = 5 * time.Second
	// newClusterTime is how long a cluster of several nodes counts as new, and gives way to a cluster that lists its first node's address.
	newClusterTime = time.Hour
)

var errOtherCluster = errors.New("the directory belongs to another cluster")

type joinRequest struct {
	Store string `cbor:"1,keyasint"`
	// Cluster and Node are empty for a new node.
	Cluster string          `cbor:"2,keyasint,omitempty"`
	Node    layout.NodeID   `cbor:"3,keyasint,omitempty"`
	Contact catalog.Contact `cbor:"4,keyasint"`
	// Etcd is the ID of a new node's external etcd, if it has one.
	Etcd uint64 `cbor:"5,keyasint,omitempty"`
}

type joinReply struct {
	Cluster string        `cbor:"1,keyasint"`
	Node    layout.NodeID `cbor:"2,keyasint"`
	Gossip  gossipMessage `cbor:"3,keyasint"`
}

// joiner finds a cluster for a new node or founds one, and lets other nodes join.
type joiner struct {
	*localNode
	trust    *trust
	prober   *prober
	metadata *metadata
	gossip   *gossiper

	// founder is set if the directory is a first node's. Probes read it while the node starts.
	founder atomic.Bool
	// founded is when this run found no cluster to join, and joined is set if it found one.
	founded time.Time
	joined  bool
}

// joinOrFound makes a directory that is in no cluster join one through the listed addresses, or else found one.
// It also returns the list, unless that leads to no cluster.
func (j *joiner) joinOrFound(ctx context.Context, list []string, hasTables bool) (granted joinReply, _ []string, _ error) {
	found, err := j.discover(ctx, list)
	if j.joined = err == nil && len(found) > 0 && found[0].Cluster != j.catalog.Identity().Store; j.joined {
		if hasTables {
			return granted, nil, fmt.Errorf("%s has tables of its own, so it can only be a first node; join with an empty directory", j.dir)
		}
		granted, err = j.join(ctx, found)
	}
	if err != nil {
		return granted, nil, joinError(list, err)
	}
	if len(found) == 0 {
		list, j.founded = nil, time.Now()
	}
	return granted, list, nil
}

// mayHaveFoundedByMistake reports whether this node's cluster is so new that the node may be a member of another, which has lost its disk.
func (j *joiner) mayHaveFoundedByMistake() bool {
	return j.self == layout.FirstNode && (len(j.book.others()) == 0 || time.Since(j.founded) < newClusterTime)
}

// discover returns the listed nodes that are in a cluster, or none if this node is to found a cluster. Only the first node of the
// list founds one, and only if no other listed node is in a cluster, so all nodes can be given the same list.
func (j *joiner) discover(ctx context.Context, list []string) (members []probeResult, _ error) {
	if len(list) == 0 {
		return nil, nil
	}
	start, told := time.Now(), false
	for backoff := new(wait.Backoff); ; {
		results := j.prober.probe(ctx, list)
		members = slices.DeleteFunc(slices.Clone(results), func(s probeResult) bool { return s.Cluster == "" })
		if len(members) > 0 {
			return members, checkOneCluster(members)
		}
		position := slices.IndexFunc(results, func(s probeResult) bool { return s.Process == j.prober.process })
		undecided := slices.ContainsFunc(results, func(s probeResult) bool { return s.silent || s.err == nil && s.Process != j.prober.process })
		silent := slices.ContainsFunc(results, func(s probeResult) bool { return s.silent })
		founds := position == 0 || position > 0 && j.founder.Load()
		switch waited := time.Since(start); {
		case slices.ContainsFunc(results, probeResult.refused):
			return nil, j.prober.whyNoCluster(results)
		case founds && (!silent || waited > foundingTime):
			return nil, ctx.Err()
		case position < 0 && !undecided || waited > joinTime:
			return nil, j.prober.whyNoCluster(results)
		case !told && !founds:
			j.logger.Info("waiting for a cluster to join; the first node of the list founds one", "first", list[0])
			told = true
		}
		if err := backoff.Wait(ctx, j.prober.whyNoCluster(results)); err != nil {
			return nil, err
		}
	}
}

func checkOneCluster(members []probeResult) error {
	if i := slices.IndexFunc(members, func(s probeResult) bool { return s.Cluster != members[0].Cluster }); i >= 0 {
		return fmt.Errorf("%s and %s are nodes of different clusters", members[0].address, members[i].address)
	}
	return nil
}

// join asks the members in turn to let the node in, and stores the identity that it is given.
func (j *joiner) join(caller context.Context, members []probeResult) (granted joinReply, err error) {
	identity := j.catalog.Identity()
	a := joinRequest{Store: identity.Store, Contact: nextContact(catalog.Contact{}, j.address)}
	ctx, cancel := context.WithTimeout(caller, joinTime)
	defer cancel()
	if j.metadata.external != nil {
		if a.Etcd, err = j.metadata.external.ID(ctx); err != nil {
			return granted, err
		}
	}
	// A repeated request gets the same node ID, and the cluster may lack a quorum while its nodes start.
	for tries, backoff := 0, new(wait.Backoff); ; tries++ {
		if granted, err = j.request(ctx, members[tries%len(members)].address, a); !isOutage(err) {
			break
		}
		if backoff.Wait(ctx, err) != nil {
			break
		}
	}
	if err != nil && ctx.Err() != nil && caller.Err() == nil {
		err = fmt.Errorf("%w within %v: %s", errs.ErrUnreachable, joinTime, err.Error())
	}
	if err != nil {
		return granted, err
	}
	identity.Cluster, identity.Node, identity.Members = granted.Cluster, granted.Node, granted.Gossip.Members
	return granted, j.catalog.SaveIdentity(identity)
}

func isOutage(err error) bool {
	return errors.Is(err, errs.ErrUnreachable) || errors.Is(err, errs.ErrUnavailable)
}

func (j *joiner) request(ctx context.Context, address string, a joinRequest) (joinReply, error) {
	pool := j.prober.poolTo(address)
	defer pool.Close()
	return joinCall.Do(ctx, pool, a)
}

// introduce tells this member's address to the listed nodes that may not know it. A member must be able to start while one listed node is in
// the wrong cluster, so that is an error only if the whole list is, or if this node is alone in its own cluster.
func (j *joiner) introduce(caller context.Context, listed []probeResult) error {
	ctx, cancel := context.WithTimeout(caller, gossipTimeout)
	defer cancel()
	own := joinRequest{Store: j.catalog.Identity().Store, Cluster: j.name, Node: j.self, Contact: j.book.own()}
	var refusals []error
	for _, s := range listed {
		switch {
		case s.Cluster == j.name && s.Members[j.self].Address != j.address:
			granted, err := j.request(ctx, s.address, own)
			if j.gossip.receive(granted.Gossip); err != nil && !isOutage(err) && ctx.Err() == nil {
				refusals = append(refusals, err)
			}
		case s.Cluster != "" && s.Cluster != j.name:
			refusals = append(refusals, errOtherCluster)
		}
	}
	if len(refusals) < len(listed) && len(j.book.others()) > 0 {
		return nil
	}
	return cmp.Or(refusals...)
}

// accept adds a new node to the layout. For a node that is a member already it only records the address, which needs no quorum.
func (j *joiner) accept(ctx context.Context, a joinRequest) (joinReply, error) {
	if a.Cluster != "" && a.Cluster != j.name {
		return joinReply{}, errOtherCluster
	}
	if a.Cluster == "" {
		if err := j.metadata.checkEtcd(ctx, a.Etcd); err != nil {
			return joinReply{}, err
		}
		err := j.trust.check()
		var l *layout.Layout
		if err == nil {
			l, err = j.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode(a.Store, a.Contact.Address), nil })
		}
		if errors.Is(err, errs.ErrFenced) {
			// The joining node retries only after an outage. Package wire already sends an ErrUnreachable as one.
			err = fmt.Errorf("%w: %s", errs.ErrUnavailable, err.Error())
		}
		if err != nil {
			return joinReply{}, err
		}
		member, _ := l.NodeOf(a.Store)
		a.Node = member.ID
	}
	if a.Node == j.self {
		return joinReply{}, errors.New("the directory is a copy of that node's own")
	}
	j.gossip.receive(gossipMessage{Members: contacts{a.Node: a.Contact}})
	return joinReply{Cluster: j.name, Node: a.Node, Gossip: j.gossip.message()}, nil
}

func joinError(list []string, err error) error {
	return fmt.Errorf("joining the cluster at %s: %w", strings.Join(list, ", "), err)
}
