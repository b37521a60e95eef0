package etcd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
)

// External is an etcd that the operator runs. Each cluster has its own keys there.
type External struct {
	// clients has a client for each endpoint, so that a Router can avoid a frozen endpoint.
	clients []*clientv3.Client
}

// ParseEndpoint checks the URL of an external etcd.
func ParseEndpoint(endpoint string) (*url.URL, error) {
	u, err := url.Parse(endpoint)
	if err == nil && u.User != nil {
		return nil, errors.New("the URL of etcd takes no user or password; use https, where the node shows its certificate")
	}
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.Port() == "" || len(u.Path) > 1 {
		return nil, fmt.Errorf("%q is not the URL of an etcd, such as https://10.0.0.1:2379", endpoint)
	}
	return u, nil
}

// Connect makes clients for the endpoints, and does not wait for an answer. If secured is nil, https trusts the system's CAs.
func Connect(endpoints []string, secured *tls.Config) (*External, error) {
	e := new(External)
	for _, endpoint := range endpoints {
		client, err := connect(endpoint, secured)
		if err != nil {
			e.Close()
			return nil, err
		}
		e.clients = append(e.clients, client)
	}
	return e, nil
}

func connect(endpoint string, secured *tls.Config) (*clientv3.Client, error) {
	u, err := ParseEndpoint(endpoint)
	if err != nil {
		return nil, err
	}
	// gRPC would wait up to two minutes to dial again.
	redial := grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: callTime}
	redial.Backoff.BaseDelay, redial.Backoff.MaxDelay = 50*time.Millisecond, requestTime/2
	config := clientv3.Config{
		Endpoints: []string{u.Scheme + "://" + u.Host}, Logger: zap.NewNop(), MaxUnaryRetries: 1, MaxCallSendMsgSize: maxRequestBytes,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: callTime,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial), grpc.WithChainUnaryInterceptor(failFast), grpc.WithNoProxy()},
	}
	if u.Scheme == "https" {
		config.TLS = secured
	}
	return clientv3.New(config)
}

// failFast makes a call say why there is no connection, and not wait for one.
func failFast(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	return invoke(ctx, method, request, reply, conn, append(options, grpc.WaitForReady(false))...)
}

// Router returns the metadata of one cluster.
func (e *External) Router(cluster string) *Router {
	var voters []Voter
	for _, client := range e.clients {
		voters = append(voters, newStore(client, cluster))
	}
	return &Router{Others: func() []Voter { return voters }}
}

// ID returns etcd's cluster ID, which tells one etcd from another.
func (e *External) ID(ctx context.Context) (uint64, error) {
	got := ask(ctx, e.Router(""), func(ctx context.Context, v Voter) (id uint64, err error) {
		s := v.(*store)
		err = s.retry(ctx, func(ctx context.Context) error {
			reply, err := s.kv.Get(ctx, s.leaseKey())
			if err == nil {
				id = reply.Header.ClusterId
			}
			return err
		})
		return id, err
	})
	return got.result, got.err
}

// Close ends the connections.
func (e *External) Close() {
	for _, client := range e.clients {
		// The only error is the cancellation of the client's own context.
		_ = client.Close()
	}
}
