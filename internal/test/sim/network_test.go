package sim

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// The usual times. Each is drawn anew, from half of it to one and a half.
const (
	hopTime      = 250 * time.Microsecond
	loopbackTime = 5 * time.Microsecond
	syncTime     = time.Millisecond
	lateTime     = 60 * time.Millisecond
	// A caller learns of a lost message after breakTime, and of a cut link after cutTime.
	breakTime = 20 * time.Millisecond
	cutTime   = 3 * time.Second
)

// metadata is the address of the shared metadata, which is on no node.
const metadata layout.NodeID = 0

var (
	errBroken = fmt.Errorf("%w: the connection broke", errs.ErrUnreachable)
	errDead   = fmt.Errorf("%w: the process is gone", errs.ErrUnreachable)
)

// weather is the chances of each message between two nodes.
type weather struct{ lost, late, repeated float64 }

// method is a kind of call.
type method struct {
	role role
	name string
	// syncs says that the answer waits for a disk.
	syncs bool
	// once says that it relies on the transport not to repeat it.
	once bool
	// shared says that several goroutines of a node may send the very same request.
	shared bool
}

// call is a request and its answer. Only events touch it, until done is closed.
type call struct {
	*method
	id   hash
	ctx  context.Context
	from *process
	to   layout.NodeID
	// serve runs on the receiver, which is nil for the metadata.
	serve func(context.Context, hash, *process) ([]byte, error)
	// serving ends the context of the receiver's goroutine, while there is one.
	serving context.CancelFunc
	// held says that a trap has taken the request, to deliver it when it likes.
	held bool

	ended  bool
	done   chan struct{}
	answer []byte
	err    error
}

// callerKey is the context's key for the identity of a client's step, or of the request that is being served.
type callerKey struct{}

// caller tells apart goroutines that send the same request at the same instant.
func (m *method) caller(ctx context.Context) hash {
	id, _ := ctx.Value(callerKey{}).(hash)
	if !m.shared {
		return id
	}
	var stack hash
	var frames [12]uintptr
	for _, pc := range frames[:runtime.Callers(3, frames[:])] {
		name := runtime.FuncForPC(pc - 1).Name()
		if stack = stack.withText(name); strings.HasSuffix(name, ".(*Session).Publish") {
			// One strict commit calls for all that wait, and Go's scheduler picks which.
			return stack
		}
	}
	return id.with(uint64(stack))
}

// ask calls a node. The request and the answer travel encoded, so the two ends share no memory.
func ask[Request, Answer any](ctx context.Context, l link, m *method, request Request, serve func(context.Context, *process, Request) (Answer, error)) (answer Answer, _ error) {
	w, data := l.from.world, codec.Encode(request)
	c := &call{method: m, ctx: ctx, from: l.from, to: l.to, done: make(chan struct{})}
	c.id = l.from.name.with(uint64(l.to)).with(uint64(w.now())).with(uint64(m.caller(ctx))).withText(m.name).withBytes(data)
	c.serve = func(ctx context.Context, id hash, p *process) ([]byte, error) {
		var request Request
		if err := codec.Decode(data, &request); err != nil {
			return nil, err
		}
		answer, err := serve(context.WithValue(ctx, callerKey{}, id), p, request)
		if err != nil {
			return nil, err
		}
		return codec.Encode(answer), nil
	}
	w.after(0, c.id, func() { w.send(c) })
	select {
	case <-c.done:
	case <-ctx.Done():
		w.after(0, c.id.withText("give up"), func() { w.end(c, nil, nil) })
		<-c.done
	}
	if c.err != nil {
		return answer, c.err
	}
	err := codec.Decode(c.answer, &answer)
	return answer, err
}

func (w *world) send(c *call) {
	if c.ended || c.from.dead || c.ctx.Err() != nil {
		w.end(c, nil, errDead)
		return
	}
	c.from.calls[c] = true
	if w.note(c.id); *tracing {
		w.t.Logf("%v %d>%d %s %x", w.now(), c.from.id, c.to, c.name, c.id)
	}
	w.traffic.calls[c.method]++
	if w.trap != nil {
		if w.trap(c); c.held {
			return
		}
	}
	w.carry(c, c.id, 0, func() {
		w.deliver(c)
		if !c.once && c.to != c.from.id && c.id.withText("repeat").chance(w.weather.repeated) {
			w.seen.repeated++
			repeat := &call{method: c.method, id: c.id.withText("again"), from: c.from, to: c.to, serve: c.serve, ended: true}
			w.after(repeat.id.about(lateTime), repeat.id, func() { w.deliver(repeat) })
		}
	})
}

// carry takes a request or an answer across, or loses it.
func (w *world) carry(c *call, id hash, wait time.Duration, arrive func()) {
	if c.to == c.from.id {
		w.after(wait+id.about(loopbackTime), id, arrive)
		return
	}
	w.traffic.messages[c.role]++
	switch {
	case w.apart(c.from.id, c.to):
		w.breakAfter(cutTime, c)
	case id.withText("lose").chance(w.weather.lost):
		w.seen.lost++
		w.breakAfter(breakTime, c)
	case id.withText("delay").chance(w.weather.late):
		w.seen.late++
		w.after(wait+id.about(lateTime), id, arrive)
	default:
		w.after(wait+id.about(hopTime), id, arrive)
	}
}

func (w *world) breakAfter(d time.Duration, c *call) {
	id := c.id.withText("break")
	w.after(id.about(d), id, func() { w.end(c, nil, errBroken) })
}

// deliver serves a request, even if its caller has given up or is dead.
func (w *world) deliver(c *call) {
	p, parent := w.processes[c.to], context.Background()
	if p != nil {
		if parent = p.ctx; p.dead {
			w.breakAfter(hopTime, c)
			return
		}
	}
	ctx, cancel := context.WithCancel(parent)
	if c.serving = cancel; c.ended {
		w.hangUp(c)
	}
	w.spawn(func() {
		answer, err := c.serve(ctx, c.id, p)
		cancel()
		id := c.id.withText("answer")
		w.after(0, id, func() {
			var wait time.Duration
			if c.serving = nil; c.syncs {
				wait = id.withText("sync").about(syncTime)
			}
			if p != nil && p.dead {
				w.breakAfter(hopTime, c)
			} else if !c.ended {
				w.carry(c, id, wait, func() { w.end(c, answer, err) })
			}
		})
	})
}

// spawn is the go statement, but uses a goroutine again, whose stack has grown already.
func (w *world) spawn(job func()) {
	select {
	case w.jobs <- job:
	default:
		go func() {
			job()
			for job := range w.jobs {
				job()
			}
		}()
	}
}

// hangUp lets the receiver know that nobody waits for its answer.
func (w *world) hangUp(c *call) {
	id := c.id.withText("hang up")
	w.after(id.about(hopTime), id, c.serving)
}

// end lets the caller go on.
func (w *world) end(c *call, answer []byte, err error) {
	if c.ended {
		return
	}
	if c.ctx.Err() != nil {
		answer, err = nil, c.ctx.Err()
	}
	if c.from.calls[c] && !c.from.dead {
		if w.note(c.id.withBytes(answer).withText(classOf(err))); *tracing {
			w.t.Logf("%v %d<%d %s %x: %.60x %s", w.now(), c.from.id, c.to, c.name, c.id, answer, classOf(err))
		}
	}
	if c.serving != nil {
		w.hangUp(c)
	}
	delete(c.from.calls, c)
	c.ended, c.answer, c.err = true, answer, err
	close(c.done)
}

// abandon ends a process's calls to a node, as closing its connections would.
func (w *world) abandon(p *process, to layout.NodeID) {
	w.after(0, p.name.with(uint64(to)), func() {
		for c := range p.calls {
			if c.to == to {
				w.breakAfter(loopbackTime, c)
			}
		}
	})
}

func classOf(err error) string {
	if err == nil {
		return "ok"
	}
	for _, class := range []error{errs.ErrCommitUnknown, errs.ErrConflict, errs.ErrFenced, errs.ErrRedirect, errs.ErrUnreachable, errs.ErrUnavailable} {
		if errors.Is(err, class) {
			return class.Error()
		}
	}
	return "other"
}
