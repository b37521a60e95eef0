//go:build unix

package chaos

import (
	"context"
	"fmt"
	"net/rpc"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
)

// process is one incarnation of a node.
type process struct {
	cmd    *exec.Cmd
	caller *rpc.Client
	// port is where it listens, or zero until it does.
	port atomic.Int64
	// doomed says that the test is ending it.
	doomed atomic.Bool
	// exit is set once gone is closed.
	gone chan struct{}
	exit error
}

// spawn starts a child, whose standard error goes to log.
func spawn(log *logFile, args ...string) (*process, error) {
	binary, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &process{cmd: exec.Command(binary, args...), gone: make(chan struct{})}
	p.cmd.Env = append(os.Environ(), childVariable+"=1")
	// It goes through a pipe, which a full disk leaves alone.
	p.cmd.Stderr = log
	// If the test dies while the child is paused, the system ends it as an orphaned group.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	requests, err := p.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	replies, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	p.caller = rpc.NewClient(pipes{replies, requests})
	go func() {
		p.exit = p.cmd.Wait()
		close(p.gone)
	}()
	return p, nil
}

// ask calls a method of the process's Child. One that is paused answers when it goes on.
func ask[Reply any](ctx context.Context, p *process, method string, request any) (Reply, error) {
	var reply, zero Reply
	done := make(chan error, 1)
	go func() { done <- p.caller.Call("Child."+method, request, &reply) }()
	select {
	case err := <-done:
		return reply, err
	case <-ctx.Done():
		return zero, fmt.Errorf("no answer to %s: %w", method, context.Cause(ctx))
	}
}

// signal does nothing to a process that has ended.
func (p *process) signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

func (p *process) end(s syscall.Signal) {
	p.doomed.Store(true)
	p.signal(s)
}

func (p *process) awaitEnd(ctx context.Context) error {
	select {
	case <-p.gone:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the process has not ended: %w", context.Cause(ctx))
	}
}

// address returns where the process listens, if it does.
func (p *process) address() (string, bool) {
	select {
	case <-p.gone:
		return "", false
	default:
		port := p.port.Load()
		return fmt.Sprint("127.0.0.1:", port), port != 0
	}
}
