package kivi

import (
	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
)

// dataBytes returns the size of the strings among some values.
func dataBytes(values ...any) (bytes int) {
	for _, x := range values {
		switch x := x.(type) {
		case string:
			bytes += len(x)
		case []byte:
			bytes += len(x)
		}
	}
	return bytes
}

// withRoom runs a write that encodes a row of about some size. A large row waits for
// its turn first, if the memory budget is in this process, and is not kept for the next write.
func (tx *Txn) withRoom(bytes int, write func() error) error {
	if bytes <= admission.LargeBytes || tx.ended {
		return write()
	}
	if local, ok := tx.backend.(backend.Budgeted); ok {
		leave, err := local.Admit(int64(bytes))
		if err != nil {
			return err
		}
		defer leave()
	}
	defer func() { tx.row = nil }()
	return write()
}
