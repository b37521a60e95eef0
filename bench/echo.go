package main

import (
	"bytes"
	"context"
	"errors"
	"net"

	"storj.io/drpc"
	"storj.io/drpc/drpcconn"
	"storj.io/drpc/drpcserver"
)

// The methods of the echo. A unary call opens a stream each time, as drpc's generated clients do. The other keeps one, as KiVi does.
const (
	unaryEcho  = "/unary"
	streamEcho = "/stream"
)

// echoer is the handler of the echo, and its encoding, which does no work.
type echoer struct{}

func (e echoer) HandleRPC(stream drpc.Stream, method string) (err error) {
	var message []byte
	for again := true; again && err == nil; again = method == streamEcho {
		if err = stream.MsgRecv(&message, e); err == nil {
			err = stream.MsgSend(&message, e)
		}
	}
	return err
}

func (echoer) Marshal(m drpc.Message) ([]byte, error) { return *m.(*[]byte), nil }

func (echoer) Unmarshal(data []byte, m drpc.Message) error {
	*m.(*[]byte) = append((*m.(*[]byte))[:0], data...)
	return nil
}

// echo starts a server, and returns one round trip to it.
func (s *workspace) echo(method string) (func() error, error) {
	listener, err := new(net.ListenConfig).Listen(s.ctx, "tcp", loopback)
	if err != nil {
		return nil, err
	}
	s.open = append(s.open, listener)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			// It ends with the connection.
			_ = drpcserver.New(echoer{}).ServeOne(s.ctx, conn)
		}
	}()
	conn, err := new(net.Dialer).DialContext(s.ctx, "tcp", listener.Addr().String())
	if err != nil {
		return nil, err
	}
	rpc := drpcconn.New(conn)
	s.open = append(s.open, rpc)
	request, reply := make([]byte, 64), []byte(nil)
	exchange := func() error { return rpc.Invoke(context.Background(), method, echoer{}, &request, &reply) }
	if method == streamEcho {
		stream, err := rpc.NewStream(s.ctx, method, echoer{})
		if err != nil {
			return nil, err
		}
		exchange = func() error {
			if err := stream.MsgSend(&request, echoer{}); err != nil {
				return err
			}
			return stream.MsgRecv(&reply, echoer{})
		}
	}
	call := func() error {
		request[0]++
		err := exchange()
		if err == nil && !bytes.Equal(request, reply) {
			err = errors.New("the echo differs")
		}
		return err
	}
	return call, call()
}
