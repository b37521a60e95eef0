package window

import (
	"cmp"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// slide computes an aggregate that rows can both enter and leave. It goes from one frame to the next by the rows in which they differ.
type slide struct {
	reader *reader
	call   aggregate.Call
	frames *frames
	state  aggregate.Sliding
	// rows has the rows that state holds, and bytes is its size as last charged.
	rows  span
	bytes int64
	// front and back read the argument at the two ends of the frame.
	front, back cursor
	err         error
}

func startSlide(r *reader, c Call, frames *frames) evaluator {
	values := r.cursor(r.column(expr.Guard(expr.Typed(c.Args[0]), c.Filter)))
	return (&slide{reader: r, call: c.aggregate(), frames: frames, front: values, back: values}).compute
}

func (s *slide) compute(b *block) (vector.Vector, error) {
	result, _ := aggregate.Resolve(s.call)
	v := vector.WithCapacity(result, b.batch.Len)
	s.err = s.frames.find(b)
	for i := 0; i < b.batch.Len && s.err == nil; i++ {
		// The rows of an earlier partition can be removed only from this block, since the pages before it may be gone.
		if b.start+i == b.partitions[i].start && (s.state == nil || s.rows.start < b.start) {
			s.state, s.rows = aggregate.NewSliding(s.call), span{}
		}
		s.moveTo(s.frames.whole(i))
		v.Append(s.state.Result())
	}
	if s.err == nil {
		s.err = s.charge()
	}
	return v, s.err
}

func (s *slide) moveTo(frame span) {
	old := s.rows
	frame.end = max(frame.start, frame.end)
	s.each(&s.back, span{old.start, min(old.end, frame.start)}, aggregate.Sliding.Remove)
	s.each(&s.front, span{max(old.start, frame.end), old.end}, aggregate.Sliding.Remove)
	s.each(&s.back, span{frame.start, min(frame.end, old.start)}, aggregate.Sliding.Add)
	s.each(&s.front, span{max(frame.start, old.end), frame.end}, aggregate.Sliding.Add)
	s.rows = frame
}

func (s *slide) each(values *cursor, rows span, change func(aggregate.Sliding, value.Value)) {
	for row := rows.start; row < rows.end && s.err == nil; row++ {
		if v := values.value(row); !v.IsNull() {
			change(s.state, v)
		}
		if s.err = s.reader.err; row%mostPageRows == 0 {
			s.err = s.charge()
		}
	}
}

func (s *slide) charge() error {
	grown := s.state.Size() - s.bytes
	if s.bytes += grown; !s.reader.charge(grown) && s.bytes > freeBytes {
		return frameTooLarge(s.call)
	}
	return cmp.Or(s.reader.err, wait.Yield(s.reader.ctx))
}
