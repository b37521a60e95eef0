package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

var (
	errNoTLS    = fmt.Errorf("%w: the node needs TLS; give a client the cluster's ca.crt (--ca), and a node its certificate (--certs)", errs.ErrDenied)
	errNoToken  = fmt.Errorf("%w: the node needs a token from kivi credentials (--token-file or KIVI_TOKEN)", errs.ErrDenied)
	errBadToken = fmt.Errorf("%w: the token is not among the node's credentials; it may have been revoked", errs.ErrDenied)
)

// access is what is known of the caller on a connection.
type access struct {
	// lacksTLS is set for a plain connection to a node that has a certificate. Such a caller only gets an error.
	lacksTLS bool
	// mayBeNode is set if the caller has shown a node's certificate, or if this cluster uses no certificates.
	mayBeNode bool
	// right is auth.Anyone until Hello has succeeded.
	right auth.Right
	// token is the hash of the token that gave the right, or nil.
	token *auth.Hash
	// protocol is the version that a client speaks.
	protocol int
}

func (n *Node) accessOf(conn net.Conn) access {
	_, secured := conn.(interface{ ConnectionState() tls.ConnectionState })
	return access{lacksTLS: n.certs != nil && !secured, mayBeNode: n.certs == nil || auth.IsNode(conn)}
}

// permit checks a call against the credentials as they are now.
func (s *session) permit(call wire.Call) error {
	if s.token != nil && s.keyring.RightOf(*s.token) != s.right {
		return s.refuse(badCredential, errBadToken)
	}
	if err := s.need(call.Right, call.Name); err != nil || call.Name == string(wire.Hello) || call.Name == string(probeCall) {
		return err
	}
	return s.awaitStart()
}

func (s *session) need(right auth.Right, what string) error {
	switch {
	case s.right >= right:
		return nil
	case right == auth.Node:
		return s.refuse(lacksRight, fmt.Errorf("%w: %s is only for nodes of this cluster", errs.ErrDenied, what))
	default:
		return s.refuse(lacksRight, fmt.Errorf("%w: %s needs the %v right, and the caller has %v right", errs.ErrDenied, what, right, withArticle(s.right)))
	}
}

func withArticle(right auth.Right) string {
	if right == auth.Anyone {
		return "no"
	}
	return "the " + right.String()
}

// hello fixes the caller's right for as long as the connection lasts, and tells a client the state of the node.
func (s *session) hello(_ context.Context, g wire.Greeting) (wire.Greeting, error) {
	ping := s.right != auth.Anyone
	if !ping {
		if err := s.authorize(g); err != nil {
			return wire.Greeting{}, err
		}
	}
	reply := wire.Greeting{Protocol: wire.Protocol}
	if s.right == auth.Node {
		return reply, nil
	}
	reply.Idle, reply.RequestBytes = s.conns.idleConn, clientRequestBytes
	if s.cluster.trust.halted() != nil {
		// The reply names no cluster, so that clients go to the nodes that are in the right cluster.
		return reply, nil
	}
	reply.Cluster, reply.Serving = s.cluster.name, s.ready()
	reply.Node, reply.Reached = s.cluster.self, s.reached()
	l := s.layouts.Current()
	for _, member := range l.Nodes {
		if member.Stage != layout.Drained {
			reply.Members = append(reply.Members, member.Address)
		}
	}
	reply.Referral = l.Address(s.cluster.referrals.next(l, s.cluster.self, g.Client, ping))
	return reply, nil
}

func (s *session) authorize(g wire.Greeting) error {
	if s.lacksTLS {
		return s.refuse(noHandshake, errNoTLS)
	}
	if err := g.CheckProtocol(); err != nil {
		return s.refuse(wrongProtocol, err)
	}
	if g.Client == 0 && s.mayBeNode {
		s.conns.acceptPeer(s.conn)
		s.right = auth.Node
		return nil
	}
	if err := s.awaitStart(); err != nil {
		return err
	}
	right, token, err := s.authenticate(g.Token)
	if err != nil {
		return s.refuse(badCredential, err)
	}
	if err := s.conns.acceptClient(s, g.Client); err != nil {
		return s.refuse(tooManyConns, err)
	}
	s.right, s.token, s.protocol = right, token, g.Protocol
	// A client takes a lost connection as its cue to go to another node.
	keep := context.AfterFunc(s.closing, s.conn.close)
	context.AfterFunc(s.conn.ctx, func() { keep() })
	return nil
}

func (n *Node) authenticate(token string) (auth.Right, *auth.Hash, error) {
	switch {
	case n.keyring == nil:
		return auth.Admin, nil, nil
	case token == "":
		return auth.Anyone, nil, errNoToken
	}
	hash := auth.HashOf(token)
	if right := n.keyring.Admit(hash); right != auth.Anyone {
		return right, &hash, nil
	}
	return auth.Anyone, nil, errBadToken
}

// loadSecrets reads the node's certificate and its clients' credentials.
func (n *Node) loadSecrets(options Options) (err error) {
	if options.Credentials != "" && options.Certs == "" {
		return errors.New("--credentials needs --certs: without TLS, tokens would travel in the clear and anyone could pass for a node")
	}
	if n.certs, err = auth.Load(options.Certs); err == nil {
		n.keyring, err = auth.OpenKeyring(options.Credentials)
	}
	return err
}
