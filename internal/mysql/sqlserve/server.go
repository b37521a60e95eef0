//go:build gms_pure_go

// Package sqlserve serves a sqlfront.Front over the MySQL protocol, with TLS, tokens and bounds on memory. Start at Start.
package sqlserve

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	gmsserver "github.com/dolthub/go-mysql-server/server"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	vtlog "github.com/dolthub/vitess/go/vt/log"
	"github.com/sirupsen/logrus"
	"golang.org/x/sync/semaphore"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/mysql/sqlfront"
)

// DefaultListen is where MySQL's clients look.
const DefaultListen = "127.0.0.1:3306"

const (
	mostConnections = 4096
	// stopTimeout bounds the wait for statements that have been killed.
	stopTimeout = 10 * time.Second
	// credentialsTick lets a change of the credentials take effect within a second.
	credentialsTick = time.Second / 2
)

// Options says where a server listens, and for whom.
type Options struct {
	// Listen needs both Certs and Credentials, unless it is a loopback address.
	Listen string
	// Certs is a node's directory from kivi certs. With it, every connection uses TLS.
	Certs string
	// Credentials is a file from kivi credentials. With it, the password is a token. It needs Certs.
	Credentials string
	// HeapBytes is the live heap of the process above which statements are refused or stopped. Zero means no limit.
	HeapBytes int64
	// Logger is told when the credentials can no longer be read. It may be nil.
	Logger *slog.Logger
}

func (o Options) reportStale(cause error) {
	if o.Logger != nil {
		o.Logger.Error("the credentials that were last read stay in force", "cause", cause)
	}
}

// Server is a running server.
type Server struct {
	front    *sqlfront.Front
	inner    *gmsserver.Server
	listener net.Listener
	// engine is go-mysql-server's own handler.
	engine        mysql.Handler
	authenticator authenticator
	// tls is nil without certificates.
	tls *tls.Config
	// clients maps the id of a connection to its *client.
	clients sync.Map
	// turns has the bytes that large commands may still take.
	turns *semaphore.Weighted
	// lifetime ends with stop.
	lifetime context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// Check refuses options that would leave a server open to others, or that are incomplete. It touches no network.
func (o Options) Check() (address string, _ error) {
	address, exposed, err := auth.Bindable(cmp.Or(o.Listen, DefaultListen), DefaultListen)
	switch {
	case err != nil:
		return "", err
	case o.Credentials != "" && o.Certs == "":
		return "", errors.New("--credentials needs --certs, or tokens would travel in the clear")
	case o.Credentials == "" && exposed:
		return "", fmt.Errorf("%s is not a loopback address, so it needs both --certs and --credentials", o.Listen)
	}
	return address, nil
}

// configureLibraries sets the global state of the engine and of the protocol library.
var configureLibraries = sync.OnceValue(func() error {
	// The libraries would log each connection and each failed statement, with its text.
	logrus.SetLevel(logrus.FatalLevel)
	quiet, quietly := func(...any) {}, func(string, ...any) {}
	vtlog.Info, vtlog.Warning, vtlog.Error = quiet, quiet, quiet
	vtlog.Infof, vtlog.Warningf, vtlog.Errorf = quietly, quietly, quietly
	// The engine would hold all of a result until its last row is sent. It grows its buffer by doubling, so an empty one stays empty.
	sql.ByteBufPool.New = func() any { return sql.NewByteBuffer(0) }
	// With local_infile, a client still decides whether it sends any file.
	return sql.SystemVariables.AssignValues(map[string]any{
		"version_comment": "KiVi", "local_infile": int8(1), "max_allowed_packet": uint64(sqlfront.MaxPacketBytes),
		"collation_server": sql.Collation_utf8mb4_0900_ai_ci.Name(), "sql_mode": sql.DefaultSqlMode + ",NO_ZERO_IN_DATE,NO_ZERO_DATE,ERROR_FOR_DIVISION_BY_ZERO",
	})
})

// Start serves a database until Close.
func Start(ctx context.Context, db *kivi.DB, options Options) (*Server, error) {
	address, err := options.Check()
	if err != nil {
		return nil, err
	}
	certs, err := auth.Load(options.Certs)
	if err != nil {
		return nil, err
	}
	keyring, err := auth.OpenKeyring(options.Credentials)
	if err != nil {
		return nil, err
	}
	if err := configureLibraries(); err != nil {
		return nil, err
	}
	s := &Server{front: sqlfront.New(db), tls: tlsConfig(certs), turns: semaphore.NewWeighted(concurrentBytes)}
	s.authenticator = newAuthenticator(s, keyring)
	if s.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", address); err != nil {
		return nil, err
	}
	config := gmsserver.Config{
		Listener: wireListener{s.listener}, Address: s.Addr(), MaxConnections: mostConnections, DisableConnectionWatcher: true,
		ProtocolListenerFactory: func(config gmsserver.Config, protocol mysql.ListenerConfig, events gmsserver.ServerEventListener) (gmsserver.ProtocolListener, error) {
			protocol.AuthServer = s.authenticator
			return gmsserver.MySQLProtocolListenerFactory(config, protocol, events)
		},
	}
	wrap := func(inner mysql.Handler) (mysql.Handler, error) {
		s.engine = inner
		return handler{inner, s}, nil
	}
	if s.inner, err = gmsserver.NewServerWithHandler(config, s.front.Engine, sql.NewContext, s.newSession, nil, wrap); err != nil {
		return nil, errors.Join(err, s.listener.Close())
	}
	s.lifetime, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	if options.HeapBytes > 0 {
		s.running.Go(func() { s.front.GuardMemory(s.lifetime, options.HeapBytes) })
	}
	s.running.Go(s.inner.Listener.Accept)
	if keyring != nil {
		s.running.Go(func() { keyring.Follow(s.lifetime, credentialsTick, options.reportStale) })
	}
	return s, nil
}

// Addr returns the host and the port.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Close drops the connections, which rolls their transactions back. It leaves the database open.
func (s *Server) Close() error {
	s.stop()
	err := s.inner.Close()
	s.running.Wait()
	s.clients.Range(func(id, c any) bool {
		s.front.Engine.ProcessList.Kill(id.(uint32))
		_ = c.(*client).wire.Close()
		return true
	})
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	gone := make(chan struct{})
	go func() {
		s.inner.SessionManager().WaitForClosedConnections()
		close(gone)
	}()
	select {
	case <-gone:
		return errors.Join(err, s.front.Close(ctx))
	case <-ctx.Done():
		return errors.Join(err, errors.New("some statements have not ended"))
	}
}
