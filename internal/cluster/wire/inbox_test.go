package wire

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"testing"

	"storj.io/drpc/drpcwire"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// flakySpool refuses every third push, as a disk that is nearly full does.
type flakySpool struct {
	pushes int
	queued [][]byte
}

func (s *flakySpool) Push(data []byte) error {
	if s.pushes++; s.pushes%3 == 0 {
		return errors.New("no space")
	}
	s.queued = append(s.queued, slices.Clone(data))
	return nil
}

func (s *flakySpool) Pop() (data []byte, _ error) {
	data, s.queued = s.queued[0], s.queued[1:]
	return data, nil
}

func (s *flakySpool) Close() {}

// recorded is a connection whose bytes have all arrived.
type recorded struct {
	net.Conn
	data *bytes.Reader
}

func (r recorded) Read(p []byte) (int, error) { return r.data.Read(p) }

func TestAReceiverGivesTheMessagesThatDrpcWould(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	rng := rand.New(source)
	var sent []byte
	for id := range uint64(60) {
		frame := drpcwire.Frame{ID: drpcwire.ID{Stream: 1, Message: id + 1}, Kind: drpcwire.KindMessage}
		for left := rng.IntN(5); left >= 0; left-- {
			frame.Data = make([]byte, []int{0, 10, chunkBytes - 1, chunkBytes, 3*chunkBytes + 1}[rng.IntN(5)])
			_, _ = source.Read(frame.Data)
			// Some messages are given up half way, the last among them.
			frame.Done = left == 0 && id%10 != 9
			sent = drpcwire.AppendFrame(sent, frame)
		}
	}
	spooled := 0
	inbox := &Inbox{Limit: 2 * chunkBytes, NewSpool: func() Spool {
		spooled++
		return new(flakySpool)
	}}
	r := newReceiver(recorded{data: bytes.NewReader(sent)})
	r.inbox.Store(inbox)
	plain, diverted := drpcwire.NewReader(bytes.NewReader(sent)), drpcwire.NewReaderWithOptions(r, drpcOptions.Reader)
	for {
		want, wantErr := plain.ReadPacket()
		got, err := diverted.ReadPacket()
		if check.Equal(t, err == nil, wantErr == nil); err != nil {
			break
		}
		if long := r.take(); long != nil {
			got.Data, err = long.join(nil)
			check.OK(t, err)
			long.discard()
		}
		check.Equal(t, got.ID == want.ID && bytes.Equal(got.Data, want.Data), true)
	}
	check.Equal(t, inbox.Held(), 0)
	check.Equal(t, spooled > 0, true)
}
