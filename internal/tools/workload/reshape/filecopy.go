package reshape

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"
)

// timeFileCopy sends a file that is in the system's cache over loopback, by the system's fastest means, and syncs the copy.
func timeFileCopy(ctx context.Context, size int64) (_ time.Duration, err error) {
	dir, err := os.MkdirTemp("", "kivi-bench-copy-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	source := filepath.Join(dir, "source")
	if err := writeDurably(source, io.LimitReader(rand.NewChaCha8([32]byte{}), size), size); err != nil {
		return 0, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	// The listener is closed when either side fails, or both are done.
	both, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	start := time.Now()
	both.Go(func() error { return send(ctx, source, listener.Addr().String()) })
	both.Go(func() error {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		return errors.Join(writeDurably(filepath.Join(dir, "copy"), conn, size), conn.Close())
	})
	err = both.Wait()
	return time.Since(start), err
}

func send(ctx context.Context, path, address string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err == nil {
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		_, err = io.Copy(conn, file)
		err = errors.Join(err, conn.Close())
	}
	return errors.Join(err, file.Close())
}

func writeDurably(path string, from io.Reader, size int64) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	written, err := io.Copy(file, from)
	if err == nil && written != size {
		err = fmt.Errorf("%d of %d bytes have arrived", written, size)
	}
	return errors.Join(err, file.Sync(), file.Close())
}
