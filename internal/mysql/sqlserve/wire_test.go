//go:build gms_pure_go

package sqlserve

import (
	"encoding/binary"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// rawClient sends what drivers will not, and shows what they hide.
type rawClient struct {
	t        *testing.T
	conn     net.Conn
	sequence byte
	greeting []byte
}

func dialRaw(t *testing.T, server *Server) *rawClient {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Addr())
	check.OK(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	c := &rawClient{t: t, conn: conn}
	c.greeting = c.read()
	capabilities := binary.LittleEndian.AppendUint32(nil, mysql.CapabilityClientProtocol41|mysql.CapabilityClientSecureConnection|mysql.CapabilityClientDeprecateEOF)
	c.write(slices.Concat(capabilities, make([]byte, 28), []byte("root\x00\x00")))
	check.Equal(t, c.errorCode(), 0)
	return c
}

func (c *rawClient) write(payload []byte) {
	_, err := c.conn.Write(append([]byte{byte(len(payload)), byte(len(payload) >> 8), byte(len(payload) >> 16), c.sequence}, payload...))
	check.OK(c.t, err)
	c.sequence++
}

func (c *rawClient) command(payload []byte) {
	c.sequence = 0
	c.write(payload)
}

func (c *rawClient) read() []byte {
	header := make([]byte, 4)
	_, err := io.ReadFull(c.conn, header)
	check.OK(c.t, err)
	check.Equal(c.t, header[3], c.sequence)
	c.sequence++
	payload := make([]byte, int(header[0])|int(header[1])<<8|int(header[2])<<16)
	_, err = io.ReadFull(c.conn, payload)
	check.OK(c.t, err)
	return payload
}

// errorCode reads a reply, and returns 0 if that is no error.
func (c *rawClient) errorCode() int {
	if reply := c.read(); reply[0] == mysql.ErrPacket {
		return int(binary.LittleEndian.Uint16(reply[1:]))
	}
	return 0
}

func TestANewSessionReportsTheGlobalAutocommit(t *testing.T) {
	s := embedded(t)
	defer s.do("SET GLOBAL autocommit = 1")
	for setting, want := range map[string]byte{"0": 0, "1": mysql.ServerStatusAutocommit} {
		s.do("SET GLOBAL autocommit = " + setting)
		c := dialRaw(t, s.server)
		// The flags follow the version, the id, the salt, the capabilities and the character set.
		check.Equal(t, c.greeting[slices.Index(c.greeting, 0)+1+4+9+2+1], want)
		c.command([]byte{mysql.ComResetConnection})
		check.Equal(t, c.read()[3], want)
	}
}

func TestAMalformedCommandEndsOnlyItsConnection(t *testing.T) {
	s := embedded(t)
	for _, command := range []string{"", "\x11", "\x11root\x00\xff", "\x17\x01", "\x18"} {
		c := dialRaw(t, s.server)
		c.command([]byte(command))
		check.Equal(t, c.errorCode(), mysql.ERUnknownComError)
	}
	s.expect("SELECT 1", "1")
}
