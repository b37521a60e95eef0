//go:build gms_pure_go

package sqlserve

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/sqlfront"
)

// comChangeUser is a command that the protocol library lacks.
const comChangeUser = 0x11

var errMalformed = mysql.NewSQLError(mysql.ERUnknownComError, mysql.SSUnknownComError, "malformed packet")

// nextCommand returns the next message for the library, once the client has logged in.
func (c *client) nextCommand() (net.Buffers, error) {
	if c.wire.yieldWatch() {
		// A statement reads nothing but the file of a LOAD DATA LOCAL.
		return c.wire.receive(sqlfront.MaxPacketBytes)
	}
	packets, err := c.wire.receive(sqlfront.MaxPacketBytes)
	if err == nil {
		packets, err = c.screen(packets)
	}
	if err != nil {
		return nil, c.drop(err)
	}
	return packets, nil
}

// screen does the server's own part of a command. After an error, the connection must end.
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
	case mysql.ComStmtSendLongData, mysql.ComStmtExecute, mysql.ComStmtReset, mysql.ComStmtClose:
		if len(body) < 4 {
			return nil, errMalformed
		}
		return packets, c.trackStatement(command, binary.LittleEndian.Uint32(body), packets)
	}
	return packets, nil
}

// trackStatement bounds the parameters that are sent in pieces, which the library would gather without end.
func (c *client) trackStatement(command byte, id uint32, packets net.Buffers) error {
	if command != mysql.ComStmtSendLongData {
		delete(c.longData, id)
		return nil
	}
	for _, packet := range packets {
		c.longData[id] += len(packet)
	}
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
