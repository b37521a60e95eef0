package importer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/row"
)

const (
	// chunkBytes keeps a chunk and its cells in a core's cache, and makes a batch of a good size.
	chunkBytes = 512 << 10
	// A chunk that a long record has made larger than largeChunkBytes is parsed alone, to bound memory.
	largeChunkBytes = 8 * chunkBytes
	// mostWorkers is enough to parse all that one goroutine can read.
	mostWorkers = 8
)

var errLongRecord = fmt.Errorf("the row is longer than %d MiB; look for a quote or a bracket that never closes", row.MaxBytes>>20)

// A chunk is some whole records of a text. The last chunk has whatever follows the last whole record, which may be nothing.
type chunk struct {
	data        []byte
	line        int64
	first, last bool
	// overlong says that no record ends in it, though it is as long as a row may be.
	overlong bool
}

// A chunker cuts a text into chunks.
type chunker struct {
	text io.Reader
	// lastEnd returns where the last whole record of some data ends, or 0.
	lastEnd func([]byte) int

	rest                    []byte
	linesRead               int64
	started, drained, ended bool
}

// next returns a chunk in the memory of buffer. It must not be called once the text has ended.
func (c *chunker) next(buffer []byte) (chunk, error) {
	next := chunk{data: append(buffer[:0], c.rest...), line: c.linesRead + 1, first: !c.started}
	c.started = true
	for size := chunkBytes; !c.ended; size *= 2 {
		if held := len(next.data); held < size && !c.drained {
			next.data = slices.Grow(next.data, size-held)
			n, err := io.ReadFull(c.text, next.data[held:size])
			next.data, c.drained = next.data[:held+n], errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
			if err != nil && !c.drained {
				c.ended = true
				return chunk{}, err
			}
		}
		if end := c.lastEnd(next.data); end > 0 {
			c.rest, next.data = append(c.rest[:0], next.data[end:]...), next.data[:end]
			c.linesRead += countLineEnds(next.data)
			break
		}
		next.last, next.overlong = c.drained, !c.drained && size >= row.MaxBytes
		c.ended = next.last || next.overlong
	}
	return next, nil
}

// countLineEnds counts LF, CRLF and CR.
func countLineEnds(text []byte) int64 {
	n := bytes.Count(text, []byte("\n"))
	for at := bytes.IndexByte(text, '\r'); at >= 0; at = bytes.IndexByte(text, '\r') {
		if text = text[at+1:]; len(text) == 0 || text[0] != '\n' {
			n++
		}
	}
	return int64(n)
}

// eachChunk calls work for several chunks in parallel, each with a parsedChunk to fill. It then calls the functions that work has returned,
// one at a time and in the order of the text, and stops at the first error.
func eachChunk(ctx context.Context, c *chunker, work func(chunk, *parsedChunk) (then func() error, _ error)) error {
	var mu sync.Mutex
	// turn is closed once the chunk that was handed out last is finished.
	turn := make(chan struct{})
	close(turn)
	group, ctx := errgroup.WithContext(ctx)
	afterLarge := false
	handOut := func(buffer []byte) (next chunk, mine, following chan struct{}, err error) {
		mu.Lock()
		defer mu.Unlock()
		if !c.ended {
			mine, following = turn, make(chan struct{})
			turn = following
			if afterLarge {
				select {
				case <-mine:
				case <-ctx.Done():
					return next, mine, following, ctx.Err()
				}
			}
			next, err = c.next(buffer)
			afterLarge = cap(next.data) > largeChunkBytes
		}
		return next, mine, following, err
	}
	// The extra worker keeps the cores busy while another waits for its turn.
	for range min(runtime.GOMAXPROCS(0)+1, mostWorkers) {
		group.Go(func() (err error) {
			defer errs.Recover(&err)
			for s := new(parsedChunk); ; {
				next, mine, following, err := handOut(s.data)
				if mine == nil {
					return nil
				}
				var then func() error
				if err == nil {
					s.reset(next.data)
					then, err = work(next, s)
				}
				select {
				case <-mine:
				case <-ctx.Done():
					return ctx.Err()
				}
				if err == nil {
					err = then()
				}
				if err != nil {
					return err
				}
				if cap(s.data) > largeChunkBytes {
					s = new(parsedChunk)
				}
				close(following)
			}
		})
	}
	return group.Wait()
}
