package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"

	"github.com/kivi-engine/kivi/internal/tools/cli"
	"github.com/kivi-engine/kivi/server"
)

type serveCommand struct {
	Dir            string        `required:"" placeholder:"DIR" help:"The node's directory, which is created if need be."`
	Listen         string        `default:"127.0.0.1:7420" help:"The address to listen on. Port 0 picks a free one. Other than loopback, it needs --certs and --credentials."`
	Advertise      string        `placeholder:"ADDR" help:"The host:port that others dial, if it is not the one listened on."`
	Join           string        `placeholder:"ADDR,..." help:"The addresses of nodes of the cluster to join. The list may include this node. If none of them is in a cluster yet, the first starts one."`
	AcceptDataLoss bool          `help:"Start from an older copy of the directory, although no other node has some of its data. Commits that it lacks are lost."`
	Etcd           []string      `placeholder:"URL" help:"The URLs of an etcd to keep the cluster's metadata, in place of the embedded one. Give them to every node, at every start."`
	EtcdCA         string        `name:"etcd-ca" placeholder:"FILE" help:"The certificate of that etcd's CA, if it is not the one in --certs."`
	EtcdCert       string        `placeholder:"FILE" help:"The certificate to show to that etcd, if it is not the one in --certs."`
	EtcdKey        string        `placeholder:"FILE" help:"The key of --etcd-cert."`
	Replicas       int           `placeholder:"N" help:"The number of nodes that keep each partition, for the whole cluster. Without it the cluster keeps its setting, at first 1."`
	ScaleCommand   string        `placeholder:"PROGRAM" help:"A program that the balancer runs, without a shell, with 'out ADDR' to get a node and 'in ADDR' to give up a drained one."`
	ScaleArg       []string      `sep:"none" placeholder:"ARG" help:"An argument for --scale-command, which goes before out or in. May be repeated."`
	MinNodes       int           `placeholder:"N" help:"The fewest nodes to scale to."`
	MaxNodes       int           `placeholder:"N" help:"The most nodes to scale to. --scale-command needs it."`
	Certs          string        `placeholder:"DIR" help:"This node's directory from kivi certs, for TLS."`
	Credentials    string        `placeholder:"FILE" help:"The file from kivi credentials. With it, clients need a token."`
	Insecure       bool          `help:"Allow an address other than loopback without --certs and --credentials. Whoever reaches it can then do anything."`
	HTTP           string        `name:"http" placeholder:"ADDR" help:"An address for the status page, /metrics, /healthz and /readyz."`
	Memory         cli.Size      `default:"512MiB" help:"The budget for caches, transactions and queries."`
	Retain         time.Duration `placeholder:"DURATION" help:"The history to keep for reads as of an earlier time, such as 1h."`
	MaxConnections int           `default:"4096" help:"The most connections, and so open transactions, of all clients."`
	IdleTimeout    time.Duration `default:"5m" help:"The time after which a transaction that makes no call is rolled back."`
	QueryTimeout   time.Duration `placeholder:"DURATION" help:"The time after which a query or another SQL statement fails, such as 30s. Default: none."`
	LogFormat      string        `default:"text" enum:"text,json" help:"The form of the log on standard error: text or json."`
	LogLevel       slog.Level    `default:"info" help:"The lowest level that is logged: debug, info, warn or error."`
}

func (serveCommand) Help() string {
	return "It prints \"listening on ADDR\" once it takes requests, and runs until Ctrl-C or SIGTERM.\n\n" + examples(
		"kivi serve --dir first",
		"kivi serve --dir second --listen 127.0.0.1:7421 --join 127.0.0.1:7420",
		"kivi serve --dir data --listen db1.example.org:7420 --certs certs/db1.example.org --credentials credentials",
	)
}

func (s serveCommand) Validate() error {
	if _, _, err := net.SplitHostPort(s.Listen); err != nil && s.Listen != "" {
		return fmt.Errorf("--listen takes host:port, and not %q", s.Listen)
	}
	if s.Replicas < 0 {
		return errors.New("--replicas can't be negative")
	}
	return nil
}

func (s serveCommand) Run(ctx context.Context, c *console) error {
	cli.LimitMemory(int64(s.Memory))
	logger := s.logger(c.stderr)
	var scale []string
	if s.ScaleCommand != "" || len(s.ScaleArg) > 0 {
		scale = append([]string{s.ScaleCommand}, s.ScaleArg...)
	}
	node, err := server.Start(ctx, server.Options{
		Dir: s.Dir, Listen: s.Listen, Join: s.Join, MemoryBytes: int64(s.Memory), Retain: s.Retain,
		Advertise: s.Advertise, Replicas: s.Replicas, Certs: s.Certs, AcceptDataLoss: s.AcceptDataLoss,
		Etcd: s.Etcd, EtcdCA: s.EtcdCA, EtcdCert: s.EtcdCert, EtcdKey: s.EtcdKey,
		Credentials: s.Credentials, Insecure: s.Insecure, ScaleCommand: scale, MinNodes: s.MinNodes, MaxNodes: s.MaxNodes,
		HTTP: s.HTTP, MaxConnections: s.MaxConnections, IdleTimeout: s.IdleTimeout, QueryTimeout: s.QueryTimeout, Logger: logger,
	})
	if err != nil {
		return err
	}
	logger.Info("started", "address", node.Addr(), "dir", s.Dir, "tls", s.Certs != "", "credentials", s.Credentials != "")
	if s.Insecure && s.Credentials == "" {
		logger.Warn("insecure: whoever reaches this node can read and change everything")
	}
	if err = c.say("listening on %s", node.Addr()); err == nil {
		<-ctx.Done()
	}
	logger.Info("stopping")
	return errors.Join(err, node.Close())
}

func (s serveCommand) logger(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: s.LogLevel}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
