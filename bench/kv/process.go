package kv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/pprof"
	"syscall"
)

const engineVariable = "KIVI_BENCH_ENGINE"

// Process is an engine in a process of its own, which is suspended between requests. So an engine shares no heap, and pays only for its own
// background work.
type Process struct {
	Engine   Engine
	command  *exec.Cmd
	requests io.WriteCloser
	replies  *json.Decoder
}

type reply struct {
	Figure float64
	Error  string
}

// Start runs this program again, which must call ServeIfAsked first.
func Start(ctx context.Context, engine Engine, dir string) (*Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &Process{Engine: engine, command: exec.CommandContext(ctx, self, dir)}
	p.command.Env, p.command.Stderr = append(os.Environ(), engineVariable+"="+string(engine)), os.Stderr
	// In a group of its own, a stopped process is ended by the system if this one dies.
	p.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if p.requests, err = p.command.StdinPipe(); err != nil {
		return nil, err
	}
	replies, err := p.command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.replies = json.NewDecoder(replies)
	return p, p.command.Start()
}

// Do returns the figure of some work.
func (p *Process) Do(request Request) (float64, error) {
	var r reply
	err := errors.Join(p.command.Process.Signal(syscall.SIGCONT), json.NewEncoder(p.requests).Encode(request))
	if err == nil {
		err = p.replies.Decode(&r)
	}
	if err == nil && r.Error != "" {
		err = errors.New(r.Error)
	}
	return r.Figure, errors.Join(err, p.command.Process.Signal(syscall.SIGSTOP))
}

// Close ends the process.
func (p *Process) Close() error {
	return errors.Join(p.requests.Close(), p.command.Process.Signal(syscall.SIGCONT), p.command.Wait())
}

// ServeIfAsked does not return if this process was made by Start.
func ServeIfAsked() {
	engine := Engine(os.Getenv(engineVariable))
	if engine == "" {
		return
	}
	w := &worker{engine: engine, dir: os.Args[1]}
	if err := errors.Join(w.serve(json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)), w.close()); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", engine, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func (w *worker) serve(requests *json.Decoder, replies *json.Encoder) error {
	for requests.More() {
		var request Request
		err := requests.Decode(&request)
		if err != nil {
			return err
		}
		var r reply
		if r.Figure, err = w.profile(request); err != nil {
			r.Error = err.Error()
		}
		if err := replies.Encode(r); err != nil {
			return err
		}
	}
	return nil
}

func (w *worker) profile(request Request) (figure float64, err error) {
	if request.Profile == "" {
		return w.do(request)
	}
	file, err := os.Create(request.Profile)
	if err != nil {
		return 0, err
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		figure, err = w.do(request)
		pprof.StopCPUProfile()
	}
	return figure, errors.Join(err, file.Close())
}
