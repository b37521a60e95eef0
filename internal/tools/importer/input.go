package importer

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// An input is a file that can be read more than once, and at any offset.
type input struct {
	name string
	file *os.File
	size int64
	// temporary is the path of a copy, on systems that can't remove a file that is open.
	temporary string
	// unpack is nil unless the file is compressed.
	unpack unpacker
}

func openInput(ctx context.Context, path string, stdin io.Reader) (_ *input, err error) {
	in := &input{name: path}
	if path == Stdin && stdin != nil {
		in.name = "standard input"
		err = in.copyFrom(ctx, stdin)
	} else {
		err = in.open(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, in.close())
	}
	magic := make([]byte, 4)
	_, _ = in.file.ReadAt(magic, 0) // A file that can't be read says so again later.
	in.unpack = unpackerFor(magic)
	return in, nil
}

func (in *input) open(ctx context.Context) (err error) {
	if in.file, err = os.Open(in.name); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w; check the path", in.name, fs.ErrNotExist)
	} else if err != nil {
		return err
	}
	switch info, err := in.file.Stat(); {
	case err != nil:
		return err
	case info.IsDir():
		return fmt.Errorf("%s is a directory; name a file in it", in.name)
	case !info.Mode().IsRegular():
		return in.copyFrom(ctx, in.file)
	default:
		in.size = info.Size()
		return nil
	}
}

// copyFrom replaces the file with a temporary one that holds all of r.
func (in *input) copyFrom(ctx context.Context, r io.Reader) error {
	file, err := os.CreateTemp("", "kivi-import-")
	if err != nil {
		return fmt.Errorf("can't keep a copy of %s: %w; set TMPDIR to a folder with room for it", in.name, err)
	}
	replacement := input{name: in.name, file: file}
	// Without a name, it is gone even if the process is killed.
	if os.Remove(file.Name()) != nil {
		replacement.temporary = file.Name()
	}
	// A read of a pipe can't be interrupted, so after a cancellation the goroutine is left behind, and ends at its next write.
	var size int64
	copied := make(chan error, 1)
	go func() {
		var err error
		size, err = io.Copy(struct{ io.Writer }{file}, r)
		copied <- err
	}()
	select {
	case err = <-copied:
		if replacement.size = size; err != nil {
			err = fmt.Errorf("copying %s to %s: %w", in.name, os.TempDir(), err)
		}
	case <-ctx.Done():
		err = ctx.Err()
	}
	err = errors.Join(err, in.close())
	*in = replacement
	return err
}

func (in *input) close() (err error) {
	if in.file != nil {
		err = in.file.Close()
	}
	if in.temporary != "" {
		err = errors.Join(err, os.Remove(in.temporary))
	}
	return err
}

// read calls use with the decompressed content from its start, and reports to progress how much of the file has been read.
func (in *input) read(ctx context.Context, progress Progress, use func(io.Reader) error) error {
	file := &progressReader{ctx: ctx, file: io.NewSectionReader(in.file, 0, in.size), progress: progress, total: in.size}
	if in.unpack == nil {
		return use(file)
	}
	content := unpacked{ctx: ctx, name: in.name}
	r, err := in.unpack(bufio.NewReaderSize(file, 64<<10))
	if err != nil {
		return content.explain(err)
	}
	defer func() { _ = r.Close() }() // It would repeat the error of a read.
	content.Reader = r
	return use(content)
}

// section returns the content for random access. A compressed file is first decompressed to a temporary file.
func (in *input) section(ctx context.Context) (*io.SectionReader, error) {
	if in.unpack != nil {
		// The goroutine may outlive a cancellation, so it works on its own copy of the input.
		packed := *in
		content, sink := io.Pipe()
		go func() {
			sink.CloseWithError(packed.read(ctx, nil, func(r io.Reader) error {
				_, err := io.Copy(sink, r)
				return err
			}))
		}()
		if err := errors.Join(in.copyFrom(ctx, content), content.Close()); err != nil {
			return nil, err
		}
	}
	return io.NewSectionReader(in.file, 0, in.size), nil
}

// A progressReader reports how much of a file has been read, and stops when ctx ends.
type progressReader struct {
	ctx         context.Context
	file        io.Reader
	progress    Progress
	done, total int64
}

func (m *progressReader) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.file.Read(p)
	m.done += int64(n)
	m.progress.Report("reading", m.done, m.total)
	return n, err
}

// largestWindow is the window of zstd --long. Decompression needs as much memory as the window.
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
