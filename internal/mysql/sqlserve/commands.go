//go:build gms_pure_go

package sqlserve

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"net"
	"strings"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/mysql/sqlfront"
)

// comChangeUser is a command that the protocol library lacks.
const comChangeUser = 0x11

var errMalformed = mysql.NewSQLError(mysql.ERUnknownComError, mysql.SSUnknownComError, "malformed packet")

// nextCommand returns the next message for the library, once the client has logged in.
func (c *client) nextCommand() (net.Buffers, error) {
	if c.wire.yieldWatch() {
		// A statement reads nothing but the file of a LOAD DATA LOCAL.
		return c.receiveFile()
	}
	for {
		packets, err := c.receiveCommand()
		if err != nil {
			return nil, c.drop(err)
		}
		refusal := c.admit(packets)
		if refusal == nil {
			return packets, nil
		}
		if err := c.wire.refuse(refusal); err != nil {
			return nil, err
		}
	}
}

// receiveFile returns a piece of a file. If that is refused, the rest is skipped, so that the client gets to read the error.
func (c *client) receiveFile() (net.Buffers, error) {
	var refusal error
	for {
		packets, err := c.wire.receive(sqlfront.MaxPacketBytes)
		if err != nil {
			return nil, c.drop(err)
		}
		if refusal != nil && len(packets[0]) == headerBytes {
			return nil, c.drop(refusal)
		}
		for _, packet := range packets {
			if refusal == nil && len(packet) > headerBytes {
				refusal = c.session.AdmitFile(packet[headerBytes:])
			}
		}
		if refusal == nil {
			return packets, nil
		}
	}
}

func (c *client) receiveCommand() (net.Buffers, error) {
	if err := c.awaitTurn(); err != nil {
		return nil, err
	}
	packets, err := c.wire.receive(sqlfront.MaxPacketBytes)
	if err != nil {
		return nil, err
	}
	return c.screen(packets)
}

// admit returns why a command is refused before the library sees it, if it is.
func (c *client) admit(packets net.Buffers) error {
	command := packets[0][headerBytes]
	if command != mysql.ComQuery && command != mysql.ComPrepare && command != mysql.ComStmtExecute {
		return nil
	}
	if err := c.session.AdmitMessage(sizeOf(packets)); err != nil || command != mysql.ComPrepare {
		return err
	}
	// The library parses this one before any handler is called.
	var message strings.Builder
	for _, packet := range packets {
		message.Write(packet[headerBytes:])
	}
	return c.session.AdmitPrepared(message.String()[1:])
}

// screen handles the parts of a command that the library lacks. After an error, the connection must end.
func (c *client) screen(packets net.Buffers) (net.Buffers, error) {
	if len(packets[0]) == headerBytes {
		return nil, errMalformed
	}
	command, body := packets[0][headerBytes], packets[0][headerBytes+1:]
	c.conn.StatusFlags, c.fetching = uint16(c.status.Load()), command == mysql.ComStmtFetch
	switch command {
	case comChangeUser:
		if err := c.changeUser(body); err != nil {
			return nil, err
		}
		packets = net.Buffers{packetOf(0, []byte{mysql.ComResetConnection})}
		fallthrough
	case mysql.ComResetConnection:
		c.wire.amend = c.amend
		clear(c.longData)
	case mysql.ComPrepare:
		// The library parses it before any handler is called.
		if text := c.session.Respell(string(body)); len(packets) == 1 && len(text) < mysql.MaxPacketSize-1 {
			packets[0] = packetOf(0, append([]byte{command}, text...))
		}
	case mysql.ComStmtSendLongData, mysql.ComStmtExecute, mysql.ComStmtReset, mysql.ComStmtClose:
		if len(body) < 4 {
			return nil, errMalformed
		}
		return packets, c.trackStatement(command, binary.LittleEndian.Uint32(body), packets)
	}
	return packets, nil
}

// trackStatement bounds what prepared statements hold. The library would gather the pieces of a parameter without end.
func (c *client) trackStatement(command byte, id uint32, packets net.Buffers) error {
	if prepared := c.conn.PrepareData[id]; prepared != nil && command == mysql.ComStmtClose {
		// The engine would keep its parsed form for the life of the session. If it is still needed, it is parsed again.
		c.session.UnprepareQuery(sql.RemoveSpaceAndDelimiter(prepared.PrepareStmt, ';'))
	}
	if command != mysql.ComStmtSendLongData {
		delete(c.longData, id)
		return nil
	}
	c.longData[id] += sizeOf(packets)
	total := 0
	for _, size := range c.longData {
		total += size
	}
	if total > sqlfront.MaxPacketBytes {
		return errPacketTooLarge
	}
	return nil
}

// changeUser logs the client in again. The session is still the old user's, and must be reset next.
func (c *client) changeUser(body []byte) error {
	user, rest, _ := bytes.Cut(body, []byte{0})
	if len(rest) == 0 || len(rest) <= int(rest[0]) {
		return errMalformed
	}
	// The answer to the old salt is skipped, and so is the character set after the database.
	database, rest, _ := bytes.Cut(rest[1+int(rest[0]):], []byte{0})
	plugin, _, _ := bytes.Cut(rest[min(2, len(rest)):], []byte{0})
	who, err := c.server.authenticator.methodFor(mysql.AuthMethodDescription(plugin)).challenge(c, string(user))
	if err != nil {
		return err
	}
	c.conn.User, c.conn.UserData = string(user), who
	return c.server.engine.ComInitDB(c.conn, cmp.Or(string(database), sqlfront.DatabaseName))
}

// A command takes many times its size in memory, so large ones take turns.
const (
	largeCommandBytes = 256 << 10
	// concurrentBytes is the size of the large commands that run at once. One that is larger runs alone.
	concurrentBytes = mysql.MaxPacketSize
	// turnTimeout bounds the wait, since the running commands may be waiting for a lock that this client holds.
	turnTimeout = 10 * time.Second
)

// awaitTurn ends the turn of the last command, and returns when the next may be read. It fails after wait_timeout.
func (c *client) awaitTurn() error {
	c.endTurn()
	// These fail only on a closed connection, where the read ends anyway.
	_ = c.wire.SetReadDeadline(time.Now().Add(c.session.IdleTimeout()))
	size, err := c.wire.nextPayloadBytes()
	_ = c.wire.SetReadDeadline(time.Time{})
	if err != nil || size < largeCommandBytes {
		return err
	}
	ctx, cancel := context.WithTimeout(c.server.lifetime, turnTimeout)
	defer cancel()
	if c.server.turns.Acquire(ctx, int64(size)) == nil {
		c.turnBytes = int64(size)
	}
	return nil
}

func (c *client) endTurn() {
	if c.turnBytes > 0 {
		c.server.turns.Release(c.turnBytes)
		c.turnBytes = 0
	}
}
