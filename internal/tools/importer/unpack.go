package importer

import (
	"context"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// largestWindow is that of zstd --long. A larger one would take as much memory.
const largestWindow = 128 << 20

type unpacker func(io.Reader) (io.ReadCloser, error)

// unpackerFor takes the first four bytes of a file, and returns nil if it is not compressed.
func unpackerFor(magic []byte) unpacker {
	// A frame that zstd skips may come first.
	switch skippable := magic[0]&0xf0 == 0x50 && string(magic[1:]) == "\x2a\x4d\x18"; {
	case string(magic[:2]) == "\x1f\x8b":
		return func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }
	case skippable || string(magic) == "\x28\xb5\x2f\xfd":
		return unpackZstd
	default:
		return nil
	}
}

func unpackZstd(r io.Reader) (io.ReadCloser, error) {
	d, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(largestWindow))
	if err != nil {
		return nil, err
	}
	return d.IOReadCloser(), nil
}

// unpacked explains the errors of a decompressor.
type unpacked struct {
	io.Reader
	ctx  context.Context
	name string
}

func (u unpacked) Read(p []byte) (int, error) {
	n, err := u.Reader.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // Only the bare io.EOF is an end.
		err = u.explain(err)
	}
	return n, err
}

func (u unpacked) explain(cause error) error {
	if u.ctx.Err() != nil {
		return u.ctx.Err()
	}
	// The cause is not wrapped, or a reader further up would take it for an end.
	return fmt.Errorf("%s can't be unpacked, and may be damaged or cut short (%s); copy it again", u.name, cause.Error())
}
