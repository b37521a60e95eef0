package main

import (
	"context"
	"os"

	"github.com/kivi-engine/kivi/internal/tools/localnodes"
)

type localNodesCommand struct {
	Dir       string   `required:"" placeholder:"DIR" help:"The folder for the nodes' directories."`
	ServeArg  []string `sep:"none" placeholder:"ARG" help:"An extra argument for kivi serve. May be repeated."`
	Direction string   `arg:"" enum:"out,in" help:"Either out, which starts a node, or in, which stops a drained node and deletes its directory."`
	Address   string   `arg:"" name:"ADDR" help:"For out, the address of a node to join. For in, the address of the node to stop."`
}

func (localNodesCommand) Help() string {
	return "It is a --scale-command whose nodes are processes on this machine, on loopback.\n\n" + examples(
		"kivi local-nodes --dir nodes out 127.0.0.1:7420",
		"kivi serve --dir first --max-nodes 3 --scale-command kivi --scale-arg=local-nodes --scale-arg=--dir=nodes",
	)
}

func (f localNodesCommand) Run(ctx context.Context, c *console) error {
	if f.Direction == "in" {
		if err := localnodes.Stop(ctx, f.Dir, f.Address); err != nil {
			return err
		}
		return c.say("stopped %s", f.Address)
	}
	program, err := os.Executable()
	if err != nil {
		return err
	}
	address, err := localnodes.Start(ctx, program, f.Dir, f.Address, f.ServeArg)
	if err != nil {
		return err
	}
	return c.say("started %s", address)
}
