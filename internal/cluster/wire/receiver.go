package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"net"
	"sync/atomic"

	"storj.io/drpc"
	"storj.io/drpc/drpcwire"
)

var errOverlong = errors.New("a message is longer than any may be")

// receiver is a connection as drpc reads it. drpc would gather a long message in a buffer that it grows by
// copying and then keeps. So the receiver takes out the frames of such a message, and gives drpc an empty message in
// their place. drpc reads on only when a message has been taken, so the two can't get out of step. A frame is
//
//	u8 kind << 1 | last | uvarint stream | uvarint message | uvarint length | data
type receiver struct {
	net.Conn
	in *bufio.Reader
	// inbox is where the next long message goes. whole is the one that the last empty message stands for.
	inbox atomic.Pointer[Inbox]
	whole atomic.Pointer[longMessage]
	// received is here to spare each call an allocation.
	received received

	// The rest of the current frame is header, followed by the next data bytes of in.
	header      []byte
	headerSpace [1 + 3*binary.MaxVarintLen64]byte
	data        int
}

func newReceiver(conn net.Conn) *receiver { return &receiver{Conn: conn, in: bufio.NewReader(conn)} }

// Read never goes beyond the end of a frame.
func (r *receiver) Read(p []byte) (int, error) {
	if len(r.header) == 0 && r.data == 0 {
		// drpc drops a message that is not of the current stream.
		r.take().discard()
		if err := r.nextFrame(); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.header)
	if r.header = r.header[n:]; n == len(p) || r.data == 0 {
		return n, nil
	}
	more, err := r.in.Read(p[n:min(len(p), n+r.data)])
	r.data -= more
	return n + more, err
}

// take returns the long message that drpc's current message stands for, or nil. The caller must discard it.
func (r *receiver) take() *longMessage { return r.whole.Swap(nil) }

// receive calls short with the next message of a stream, in drpc's memory. It returns a long message instead, for the caller to discard.
func (r *receiver) receive(stream drpc.Stream, short decoder) (*longMessage, error) {
	r.received = received{receiver: r, short: short}
	err := stream.MsgRecv(&r.received, rawEncoding{})
	long := r.received.long
	r.received = received{}
	return long, err
}

// decoder reads a message while drpc's buffer is valid.
type decoder func([]byte) error

// received is the message that drpc fills during a call of receive.
type received struct {
	receiver *receiver
	short    decoder
	long     *longMessage
}

func (m *received) fill(data []byte) error {
	if m.long = m.receiver.take(); m.long != nil {
		return nil
	}
	return m.short(data)
}

func (r *receiver) nextFrame() (err error) {
	var long *longMessage
	defer func() { long.discard() }()
	for previous := (drpcwire.ID{}); ; {
		frame, length, err := r.readHeader()
		if err != nil {
			return err
		}
		if frame.ID != previous {
			// As in drpc, a new message ends one that is not whole.
			long.discard()
			long, previous = nil, frame.ID
		}
		if frame.Kind != drpcwire.KindMessage || long == nil && frame.Done && length <= chunkBytes {
			r.give(frame, length)
			return nil
		}
		if long == nil {
			long = &longMessage{inbox: r.inbox.Load()}
		}
		if length > MaxMessageBytes-long.size {
			return errOverlong
		}
		if err := long.readFrom(r.in, length); err != nil {
			return err
		}
		if frame.Done {
			r.whole.Store(long)
			long = nil
			r.give(frame, 0)
			return nil
		}
	}
}

func (r *receiver) readHeader() (frame drpcwire.Frame, length int, _ error) {
	first, err := r.in.ReadByte()
	var fields [3]uint64
	for i := 0; i < len(fields) && err == nil; i++ {
		fields[i], err = binary.ReadUvarint(r.in)
	}
	if err == nil && fields[2] > MaxMessageBytes {
		err = errOverlong
	}
	frame = drpcwire.Frame{
		ID: drpcwire.ID{Stream: fields[0], Message: fields[1]}, Kind: drpcwire.Kind(first >> 1 & 0x3F), Done: first&1 != 0, Control: first>>7 != 0,
	}
	return frame, int(fields[2]), err
}

// give hands drpc a frame, whose data is the next bytes of the connection.
func (r *receiver) give(frame drpcwire.Frame, length int) {
	// A frame without data ends in its length, which is one byte.
	empty := drpcwire.AppendFrame(r.headerSpace[:0], frame)
	r.header, r.data = drpcwire.AppendVarint(empty[:len(empty)-1], uint64(length)), length
}
