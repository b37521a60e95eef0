package etcd

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

const (
	// callTime bounds a call, and outlasts an election or two.
	callTime = 3 * time.Second
	// hedgeTime is how long a voter may take before the next voter is asked as well.
	hedgeTime = 200 * time.Millisecond
)

var errNoLayout = fmt.Errorf("%w: etcd does not have this cluster's layout; is it the etcd that the cluster was started with?", errs.ErrCorrupt)

// Voter is one way to reach etcd. Its calls mirror layout.Shared, and end with their contexts. Its values must be comparable.
type Voter interface {
	Load(ctx context.Context, known layout.Revision) ([]layout.Record, error)
	// Swap may be repeated, at any voter and at the same time: the change is made once, and each call tells whether it was.
	Swap(ctx context.Context, change Change) error
	Lease(ctx context.Context) ([]byte, error)
	SwapLease(ctx context.Context, old, next []byte) error
}

// Change is a swap of the layout, with a random token to know it by.
type Change struct {
	From    layout.Revision `cbor:"1,keyasint"`
	Records []layout.Record `cbor:"2,keyasint"`
	Token   []byte          `cbor:"3,keyasint"`
}

// Router is a layout.Shared that takes the first answer of any voter. It asks another voter as soon as one is
// slow, so it never has to decide whether that one is frozen or cut off.
type Router struct {
	// Own, if it is set, is always asked first.
	Own Voter
	// Others returns the other voters.
	Others func() []Voter

	// last is the voter among Others that answered last, which is asked before the rest.
	last atomic.Pointer[Voter]
}

func (r *Router) voters() (voters []Voter) {
	if r.Own != nil {
		voters = append(voters, r.Own)
	}
	others, first := r.Others(), 0
	if last := r.last.Load(); last != nil {
		first = max(slices.Index(others, *last), 0)
	}
	return slices.Concat(voters, others[first:], others[:first])
}

// isAnswer reports whether a voter has reached etcd, so that another would say the same.
func isAnswer(err error) bool {
	return err == nil || errors.Is(err, errs.ErrRedirect) || errors.Is(err, errs.ErrTooLarge) || errors.Is(err, errs.ErrCorrupt)
}

type reply[T any] struct {
	from   Voter
	result T
	err    error
}

// ask returns the first answer. It turns to a further voter whenever one fails or is slow.
func ask[T any](caller context.Context, r *Router, call func(context.Context, Voter) (T, error)) reply[T] {
	ctx, cancel := context.WithTimeout(caller, callTime)
	defer cancel()
	voters := r.voters()
	replies := make(chan reply[T], len(voters))
	var causes []string
	for asked := 0; len(causes) < len(voters); {
		var hedge <-chan time.Time
		if asked < len(voters) {
			go func(v Voter) {
				result, err := call(ctx, v)
				replies <- reply[T]{v, result, err}
			}(voters[asked])
			asked, hedge = asked+1, time.After(hedgeTime)
		}
		select {
		case <-hedge:
		case got := <-replies:
			if !isAnswer(got.err) {
				causes = append(causes, got.err.Error())
				continue
			}
			if got.from != r.Own {
				r.last.Store(&got.from)
			}
			got.err = sharedError(caller, got.err)
			return got
		}
	}
	if len(voters) == 0 {
		causes = []string{"no voter is known"}
	}
	slices.Sort(causes)
	causes = slices.Compact(causes)
	return reply[T]{err: sharedError(caller, errors.New(strings.Join(causes[:min(len(causes), voterCount+1)], "; ")))}
}

// sharedError turns the error of a voter, which may have crossed the network, into that of a layout.Shared.
func sharedError(caller context.Context, err error) error {
	switch {
	case errors.Is(err, errs.ErrRedirect):
		return layout.ErrStale
	case isAnswer(err):
		return err
	case caller.Err() != nil:
		return fmt.Errorf("%w from a quorum of etcd: %w", errs.ErrUnreachable, caller.Err())
	default:
		return fmt.Errorf("%w from a quorum of etcd: %s", errs.ErrUnreachable, err.Error())
	}
}

// Load implements layout.Shared. An etcd without a layout is an error, or else the node would conclude that its tables have been dropped.
func (r *Router) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	got := ask(ctx, r, func(ctx context.Context, v Voter) ([]layout.Record, error) { return v.Load(ctx, known) })
	if got.err == nil && known == 0 && len(got.result) == 0 {
		return nil, errNoLayout
	}
	return got.result, got.err
}

// Swap implements layout.Shared.
func (r *Router) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	change := Change{from, changes, []byte(rand.Text())}
	return ask(ctx, r, func(ctx context.Context, v Voter) (struct{}, error) { return struct{}{}, v.Swap(ctx, change) }).err
}

func (r *Router) lease(ctx context.Context) reply[[]byte] {
	return ask(ctx, r, func(ctx context.Context, v Voter) ([]byte, error) { return v.Lease(ctx) })
}

// Lease implements layout.Shared.
func (r *Router) Lease(ctx context.Context) ([]byte, error) {
	got := r.lease(ctx)
	return got.result, got.err
}

// SwapLease implements layout.Shared. A lease value may recur, so a repeated swap is not safe. It is sent once,
// to a voter that has just answered.
func (r *Router) SwapLease(caller context.Context, old, next []byte) error {
	got := r.lease(caller)
	if got.err != nil {
		return got.err
	}
	if !bytes.Equal(got.result, old) {
		return layout.ErrStale
	}
	ctx, cancel := context.WithTimeout(caller, requestTime)
	defer cancel()
	return sharedError(caller, got.from.SwapLease(ctx, old, next))
}
