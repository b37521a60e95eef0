package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/pprof"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/server"
)

const nodeVariable = "KIVI_BENCH_NODE"

// nodeProcess is a KiVi server in a process of its own, which ends when its standard input does.
type nodeProcess struct {
	db      *kivi.DB
	command *exec.Cmd
	input   io.WriteCloser
}

// startNode runs this program again, which must call serveIfAsked first.
func startNode(ctx context.Context, dir string) (*nodeProcess, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &nodeProcess{command: exec.CommandContext(ctx, self)}
	p.command.Env, p.command.Stderr = append(os.Environ(), nodeVariable+"="+dir), os.Stderr
	if p.input, err = p.command.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := p.command.StdoutPipe()
	if err == nil {
		err = p.command.Start()
	}
	if err != nil {
		return nil, err
	}
	address, err := bufio.NewReader(output).ReadString('\n')
	if err == nil {
		p.db, err = client.Dial(ctx, strings.TrimSpace(address), client.Options{})
	}
	if err != nil {
		return nil, errors.Join(err, p.input.Close(), p.command.Wait())
	}
	return p, nil
}

// profile has the server write a CPU profile, from now until it ends.
func (p *nodeProcess) profile(file string) error {
	_, err := fmt.Fprintln(p.input, file)
	return err
}

func (p *nodeProcess) Close() error {
	return errors.Join(p.db.Close(), p.input.Close(), p.command.Wait())
}

// serveIfAsked does not return if this process was made by startNode.
func serveIfAsked() {
	dir := os.Getenv(nodeVariable)
	if dir == "" {
		return
	}
	if err := serve(dir); err != nil {
		fmt.Fprintln(os.Stderr, "the KiVi server:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serve(dir string) error {
	node, err := server.Start(context.Background(), server.Options{Dir: dir, Listen: loopback, MemoryBytes: memoryBytes})
	if err != nil {
		return err
	}
	fmt.Println(node.Addr())
	for lines := bufio.NewScanner(os.Stdin); err == nil && lines.Scan(); {
		var file *os.File
		if file, err = os.Create(lines.Text()); err == nil {
			err = pprof.StartCPUProfile(file)
		}
	}
	pprof.StopCPUProfile()
	return errors.Join(err, node.Close())
}
