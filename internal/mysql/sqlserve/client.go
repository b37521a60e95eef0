//go:build gms_pure_go

package sqlserve

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/mysql/sqlfront"
)

const (
	// loginTimeout is how long a connection may take to prove who it is.
	loginTimeout = 10 * time.Second
	// maxLoginBytes bounds each message of a login. It allows for 64 KiB of connection attributes.
	maxLoginBytes = 128 << 10
	// protocolVersion is the first byte of the greeting.
	protocolVersion = 10

	codeNeedsTLS = 3159
)

var errNeedsTLS = mysql.NewSQLError(codeNeedsTLS, "", "the server does not allow insecure connections; connect with TLS")

// client is the server's side of one connection.
type client struct {
	server *Server
	wire   *wire
	conn   *mysql.Conn
	// loginTimer drops the connection unless it is stopped.
	loginTimer *time.Timer
	session    *sqlfront.Session
	// status has the flags of the session. A statement with a cursor updates them from a goroutine of its own.
	status atomic.Uint32
	// fetching says that the current command reads from a cursor.
	fetching bool
	// longData has the bytes that each prepared statement has been sent ahead of its execution.
	longData map[uint32]int
	// rest has the statements of the current command that are still to run, which have been respelled.
	rest string
	// turnBytes is what the current command holds of the server's turns.
	turnBytes int64
}

func (s *Server) newClient(conn *mysql.Conn) *client {
	w := conn.Conn.(*wire)
	c := &client{server: s, wire: w, conn: conn, longData: map[uint32]int{}}
	c.loginTimer = time.AfterFunc(loginTimeout, func() { _ = w.Close() })
	w.next, w.amend = c.firstMessage, c.amend
	c.setStatus(sqlfront.InitialStatus())
	c.applyStatus()
	return c
}

func (c *client) setStatus(status sqlfront.Status) { c.status.Store(uint32(status)) }

// applyStatus gives the session's flags to the library's next replies.
func (c *client) applyStatus() {
	c.conn.StatusFlags = c.conn.StatusFlags&(mysql.ServerCursorExists|mysql.ServerCursorLastRowSent) | uint16(c.status.Load())
}

// amend corrects the library's packets, up to the OK that ends a login or a reset.
func (c *client) amend(payload []byte) {
	switch payload[0] {
	case protocolVersion:
		if c.server.tls != nil {
			// The capabilities follow the version, the connection's id and the first part of the salt.
			capabilities := payload[bytes.IndexByte(payload, 0)+1+4+9:]
			binary.LittleEndian.PutUint16(capabilities, binary.LittleEndian.Uint16(capabilities)|mysql.CapabilityClientSSL)
		}
	case mysql.OKPacket:
		// The flags follow two counts of zero. After a reset, the library would send none.
		binary.LittleEndian.PutUint16(payload[3:], uint16(c.status.Load()))
		c.wire.next, c.wire.amend = c.nextCommand, nil
	}
}

// firstMessage returns the answer to the greeting. On a server with certificates, a request for TLS must precede it.
func (c *client) firstMessage() (net.Buffers, error) {
	c.wire.next = c.loginMessage
	if c.server.tls != nil {
		request, err := c.receiveLogin()
		if err != nil {
			return nil, err
		}
		if len(request) < 2 || binary.LittleEndian.Uint16(request)&mysql.CapabilityClientSSL == 0 {
			return nil, c.drop(errNeedsTLS)
		}
		c.wire.startTLS(c.server.tls)
	}
	return c.loginMessage()
}

func (c *client) loginMessage() (net.Buffers, error) {
	payload, err := c.receiveLogin()
	if err != nil {
		return nil, c.drop(err)
	}
	return net.Buffers{packetOf(c.wire.librarySequence, payload)}, nil
}

func (c *client) receiveLogin() ([]byte, error) {
	packets, err := c.wire.receive(maxLoginBytes)
	if err != nil {
		return nil, err
	}
	return packets[0][headerBytes:], nil
}

// ask sends a step of a login, and returns the answer.
func (c *client) ask(payload []byte) ([]byte, error) {
	if err := c.wire.send(payload); err != nil {
		return nil, err
	}
	return c.receiveLogin()
}

// drop tells the client why its connection ends, and closes it. It returns the error for the library.
func (c *client) drop(cause error) error {
	return errors.Join(c.wire.refuse(cause), c.wire.Close(), net.ErrClosed)
}
