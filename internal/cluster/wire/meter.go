package wire

import (
	"net"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// meter bounds what a connection receives between two replies. The limit depends on who calls.
type meter struct {
	net.Conn
	left     atomic.Int64
	exceeded atomic.Bool
}

// allow lets one request in, with its framing.
func (m *meter) allow(bytes int) { m.left.Store(int64(bytes + bytes/1024 + 256)) }

func (m *meter) Read(p []byte) (int, error) {
	left := m.left.Load()
	if left <= 0 {
		m.exceeded.Store(true)
		return 0, errs.ErrTooLarge
	}
	n, err := m.Conn.Read(p[:min(int64(len(p)), left)])
	m.left.Add(-int64(n))
	return n, err
}
