//go:build gms_pure_go

package sqlserve

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dolthub/vitess/go/mysql"
)

// A packet has three bytes of length and a sequence number before its payload.
// A message is one packet, or several of which all but the last are full.
const headerBytes = 4

var errPacketTooLarge = mysql.NewSQLError(mysql.ERNetPacketTooLarge, "08S01", "Got a packet bigger than 'max_allowed_packet' bytes")

// wire is the connection that the protocol library is given. It sees each message before the library does, to bound
// it and to answer what the library cannot. For that it has to do the TLS itself.
type wire struct {
	net.Conn
	// in and out are Conn, or TLS on top of it.
	in  *bufio.Reader
	out io.Writer
	// sequence is the number of the next packet, as the client counts.
	sequence uint8
	// next returns the packets that the library is to read next, and unread has the rest of them.
	next   func() (net.Buffers, error)
	unread net.Buffers

	// While amend is set, it may change each packet of the library, which is then given the client's sequence number.
	// partial gathers such a packet, and librarySequence is the number that the library expects after it.
	amend           func(payload []byte)
	partial         []byte
	librarySequence uint8

	// stopWatch is set while a statement runs that has yet to send a result.
	stopWatch atomic.Pointer[func()]
}

// wireListener makes a wire of each connection.
type wireListener struct{ net.Listener }

func (l wireListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &wire{Conn: conn, in: bufio.NewReader(conn), out: conn}, nil
}

// Read never goes past the end of a message, so next is called only when the library waits for one.
func (w *wire) Read(p []byte) (_ int, err error) {
	if len(w.unread) == 0 {
		if w.unread, err = w.next(); err != nil {
			return 0, err
		}
	}
	// Its only error is the end of the message, which is not that of the connection.
	n, _ := w.unread.Read(p)
	return n, nil
}

func (w *wire) Write(p []byte) (int, error) {
	if w.amend == nil {
		return w.out.Write(p)
	}
	w.partial = append(w.partial, p...)
	if len(w.partial) < headerBytes || len(w.partial) < headerBytes+payloadBytes(w.partial) {
		return len(p), nil
	}
	payload := w.partial[headerBytes:]
	w.librarySequence, w.partial = w.partial[headerBytes-1]+1, nil
	w.amend(payload)
	return len(p), w.send(payload)
}

func payloadBytes(header []byte) int {
	return int(binary.LittleEndian.Uint32(header) & mysql.MaxPacketSize)
}

func packetOf(sequence uint8, payload []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(nil, uint32(sequence)<<24|uint32(len(payload))), payload...)
}

func sizeOf(packets net.Buffers) (bytes int) {
	for _, packet := range packets {
		bytes += len(packet)
	}
	return bytes
}

// nextPayloadBytes waits for a packet and returns its length, without consuming it.
func (w *wire) nextPayloadBytes() (int, error) {
	header, err := w.in.Peek(headerBytes)
	if err != nil {
		return 0, err
	}
	return payloadBytes(header), nil
}

// receive returns the packets of a message. One above the limit is skipped, so that its sender gets to read the error.
func (w *wire) receive(limit int) (packets net.Buffers, err error) {
	total := 0
	for size := mysql.MaxPacketSize; size == mysql.MaxPacketSize; {
		header, err := w.in.Peek(headerBytes)
		if err != nil {
			return nil, err
		}
		size, w.sequence = payloadBytes(header), header[headerBytes-1]+1
		if total += size; total > limit {
			packets = nil
			_, err = w.in.Discard(headerBytes + size)
		} else {
			packets = append(packets, make([]byte, headerBytes+size))
			_, err = io.ReadFull(w.in, packets[len(packets)-1])
		}
		if err != nil {
			return nil, err
		}
	}
	if total > limit {
		return nil, errPacketTooLarge
	}
	return packets, nil
}

// send writes a short message.
func (w *wire) send(payload []byte) error {
	_, err := w.out.Write(packetOf(w.sequence, payload))
	w.sequence++
	return err
}

// refuse sends an error that has a MySQL number. It returns any other, after which the connection is of no use.
func (w *wire) refuse(cause error) error {
	e, ok := errors.AsType[*mysql.SQLError](cause)
	if !ok {
		return cause
	}
	return w.send(append(binary.LittleEndian.AppendUint16([]byte{mysql.ErrPacket}, uint16(e.Num)), "#"+e.State+e.Message...))
}

// bufferedConn reads through a buffer, which may already hold the start of the TLS handshake.
type bufferedConn struct {
	net.Conn
	in *bufio.Reader
}

func (c bufferedConn) Read(p []byte) (int, error) { return c.in.Read(p) }

func (w *wire) startTLS(config *tls.Config) {
	encrypted := tls.Server(bufferedConn{w.Conn, w.in}, config)
	w.in, w.out = bufio.NewReader(encrypted), encrypted
}

// watchDelay spares short statements the cost of being watched.
const watchDelay = 50 * time.Millisecond

// watch calls gone if the client leaves before stop, which may be called more than once. The engine's own watcher is not used, since it
// also cancels a statement whose client has already sent the next one, as JDBC does in a batch.
func (w *wire) watch(gone func()) (stop func()) {
	ended := make(chan struct{})
	timer := time.AfterFunc(watchDelay, func() {
		defer close(ended)
		if _, err := w.in.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			gone()
		}
	})
	stopReading := sync.OnceFunc(func() {
		if !timer.Stop() {
			// These fail only on a closed connection, where the read ends anyway.
			_ = w.SetReadDeadline(time.Unix(1, 0))
			<-ended
			_ = w.SetReadDeadline(time.Time{})
		}
	})
	w.stopWatch.Store(&stopReading)
	return func() {
		stopReading()
		w.stopWatch.CompareAndSwap(&stopReading, nil)
	}
}

// yieldWatch stops the watcher so that the caller can read, and reports whether a statement is running.
func (w *wire) yieldWatch() bool {
	stop := w.stopWatch.Load()
	if stop != nil {
		(*stop)()
	}
	return stop != nil
}
