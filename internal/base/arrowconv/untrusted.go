package arrowconv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
)

// FileMagic starts and ends the file form of Arrow IPC.
const FileMagic = "ARROW1"

const continuation = 0xFFFFFFFF

var (
	errNoEnd    = errors.New("the stream ends without its end marker")
	errAfterEnd = errors.New("more data follows the end of the stream")
	errNoFooter = errors.New("the file has no footer")
)

// ReadStream reads an IPC stream that any program wrote. Unlike Arrow's own reader, it never mistakes a truncated stream for a whole one. A
// batch that takes more than batchBytes, compressed or not, is an [ErrLargeBatch].
func ReadStream(r io.Reader, batchBytes int64) (array.RecordReader, error) {
	b := &budget{limit: batchBytes}
	records, err := ipc.NewReaderFromMessageReader(messages{r, batchBytes}, ipc.WithAllocator(b))
	if err != nil {
		return nil, err
	}
	return budgeted{records, b}, nil
}

type messages struct {
	io.Reader
	// longest bounds each part of a message.
	longest int64
}

func (messages) Retain()  {}
func (messages) Release() {}

func (m messages) Message() (*ipc.Message, error) {
	length, err := m.word()
	if length == continuation {
		length, err = m.word()
	}
	if err != nil {
		return nil, err
	}
	if length == 0 {
		if _, err := io.ReadFull(m, make([]byte, 1)); err != nil {
			return nil, err
		}
		return nil, errAfterEnd
	}
	metadata, err := m.take(int64(length))
	if err == nil {
		err = checkCounts(metadata)
	}
	if err != nil {
		return nil, err
	}
	body, err := m.take(bodyLength(metadata))
	if err != nil {
		return nil, err
	}
	return ipc.NewMessage(memory.NewBufferBytes(metadata), memory.NewBufferBytes(body)), nil
}

func (m messages) word() (uint32, error) {
	data, err := m.take(4)
	if err != nil {
		return 0, err
	}
	return binary.LittleEndian.Uint32(data), nil
}

// take reads length bytes. Its buffer grows as they arrive, so that a false length allocates little.
func (m messages) take(length int64) ([]byte, error) {
	const trustedBytes = 16 << 20
	data := bytes.NewBuffer(make([]byte, 0, min(max(length, 0), m.longest, trustedBytes)+bytes.MinRead))
	_, err := io.CopyN(data, m, min(length, m.longest))
	if errors.Is(err, io.EOF) {
		err = errNoEnd
	} else if err == nil && length > m.longest {
		err = ErrLargeBatch
	}
	return data.Bytes(), err
}

// ReadFile reads an IPC file that any program wrote. batchBytes is as for [ReadStream].
func ReadFile(file *io.SectionReader, batchBytes int64) (_ array.RecordReader, err error) {
	b := &budget{limit: batchBytes}
	defer func() { err = b.explain(err) }()
	defer recoverMalformed(&err)
	if err := checkFile(file, batchBytes); err != nil {
		return nil, err
	}
	r, err := ipc.NewFileReader(file, ipc.WithAllocator(b))
	if err != nil {
		return nil, err
	}
	return budgeted{&fileRecords{file: r}, b}, nil
}

// checkFile checks the counts and lengths in a file's metadata against the size of the file.
func checkFile(file *io.SectionReader, batchBytes int64) error {
	from := func(offset int64) messages {
		return messages{io.NewSectionReader(file, offset, file.Size()-offset), batchBytes}
	}
	end := file.Size() - int64(4+len(FileMagic))
	tail, err := from(max(end, 0)).take(int64(4 + len(FileMagic)))
	if err != nil || string(tail[4:]) != FileMagic || int64(binary.LittleEndian.Uint32(tail)) > end {
		return errNoFooter
	}
	length := int64(binary.LittleEndian.Uint32(tail))
	footer, err := from(end - length).take(length)
	if err != nil {
		return err
	}
	blocks, err := checkFooter(footer)
	for _, b := range blocks {
		if min(b.offset, b.metadata, b.body) < 0 || max(b.offset, b.metadata, b.body) > end || b.offset+b.metadata+b.body > end {
			return errCutShort
		}
		if b.body > batchBytes {
			return ErrLargeBatch
		}
		metadata, err := from(b.offset).take(b.metadata)
		if err != nil {
			return err
		}
		if binary.LittleEndian.Uint32(metadata) == continuation {
			metadata = metadata[4:]
		}
		if err := checkCounts(metadata[4:]); err != nil {
			return err
		}
	}
	return err
}

// fileRecords lives in Go's heap, and has nothing to release.
type fileRecords struct {
	file   *ipc.FileReader
	next   int
	record arrow.Record
	err    error
}

func (*fileRecords) Retain()                 {}
func (*fileRecords) Release()                {}
func (f *fileRecords) Schema() *arrow.Schema { return f.file.Schema() }
func (f *fileRecords) Record() arrow.Record  { return f.record }
func (f *fileRecords) Err() error            { return f.err }

func (f *fileRecords) Next() bool {
	defer recoverMalformed(&f.err)
	if f.err != nil || f.next == f.file.NumRecords() {
		return false
	}
	f.record, f.err = f.file.Record(f.next)
	f.next++
	return f.err == nil
}
