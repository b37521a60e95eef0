package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/server"
)

type serveCommand struct {
	Dir       string        `required:"" placeholder:"DIR" help:"The node's directory, which is created if need be."`
	Listen    string        `default:"127.0.0.1:7420" help:"The loopback address to listen on. Port 0 picks a free one."`
	Advertise string        `placeholder:"ADDR" help:"The host:port that others dial, if it is not the one listened on."`
	Join      string        `placeholder:"ADDR" help:"The address of a node of the cluster to join."`
	Replicas  int           `placeholder:"N" help:"The number of nodes that keep each partition, for the whole cluster. Without it the cluster keeps its setting, at first 1."`
	Certs     string        `placeholder:"DIR" help:"This node's directory from kivi certs, for TLS."`
	Memory    byteSize      `default:"512MiB" help:"The budget for caches, transactions and queries."`
	Retain    time.Duration `placeholder:"DURATION" help:"The history to keep for reads as of an earlier time, such as 1h."`
}

func (serveCommand) Help() string {
	return "It prints \"listening on ADDR\" once it takes requests, and runs until Ctrl-C or SIGTERM.\n\n" + examples(
		"kivi serve --dir first",
		"kivi serve --dir second --listen 127.0.0.1:7421 --join 127.0.0.1:7420",
	)
}

func (s serveCommand) Run(ctx context.Context, c *console) error {
	limitMemory(int64(s.Memory))
	node, err := server.Start(ctx, server.Options{
		Dir: s.Dir, Listen: s.Listen, Join: strings.TrimPrefix(s.Join, scheme), MemoryBytes: int64(s.Memory), Retain: s.Retain,
		Advertise: s.Advertise, Replicas: s.Replicas, Certs: s.Certs,
		Logger: slog.New(slog.NewTextHandler(c.stderr, nil)),
	})
	if err != nil {
		return err
	}
	if err = c.say("listening on %s", node.Addr()); err == nil {
		<-ctx.Done()
	}
	return errors.Join(err, node.Close())
}

// A byteSize is written with a unit, such as 512MiB or 2GB.
type byteSize int64

func (b *byteSize) UnmarshalText(text []byte) error {
	const smallest, largest = 1 << 20, 1 << 50
	n, err := humanize.ParseBytes(string(text))
	if err != nil || n < smallest || n > largest {
		return fmt.Errorf("%q is not a size of memory, such as 512MiB or 2GiB", text)
	}
	*b = byteSize(n)
	return nil
}
