package crash

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
)

// lastGroup returns the log file that was written last, and the offsets of that write. Zeros may follow it in the file.
func (j journal) lastGroup() (file string, from, to int64) {
	for _, e := range slices.Backward(j) {
		if e.kind == write && path.Dir(e.path) == home+"/log" && path.Ext(e.path) == ".log" {
			return e.path, e.offset, e.offset + int64(len(e.data))
		}
	}
	return "", 0, 0
}

// readDamaged accepts the right rows, or an ErrCorrupt that names the place and that Check finds too.
func (w *world) readDamaged(ctx context.Context, file string) (refused bool, err error) {
	if err = w.start(ctx); err == nil {
		var found tables
		if found, err = readAll(ctx, w.on(0).db); err == nil {
			if err := w.judge(found); err != nil {
				return false, err
			}
			err = checking(ctx, w)
		} else if checking(ctx, w) == nil {
			return false, fmt.Errorf("the check passes, and a read fails: %w", err)
		}
		// Its last flush may meet the damage.
		_ = w.stop()
	}
	if place := strings.TrimPrefix(file, home) + " at offset "; err != nil && (!errors.Is(err, kivi.ErrCorrupt) || !strings.Contains(err.Error(), place)) {
		return false, fmt.Errorf("want an ErrCorrupt that names the file and the offset: %w", err)
	}
	return err != nil, nil
}

// damage flips bits in each byte of each file in turn.
func (s *sweep) damage(j journal, sealed bool) {
	log, groupFrom, groupTo := j.lastGroup()
	actions, _ := j.outcomes()
	walk(j.replay(0), home, func(file string, size int64, _ bool) {
		offsets := make([]int64, size)
		for i := range offsets {
			offsets[i] = int64(i)
		}
		for _, offset := range sample(offsets, s.thin(12)) {
			bits := byte(1 + randomFor(int(offset)).IntN(255))
			damage := []event{{kind: rot, path: file, offset: offset, data: []byte{bits}}}
			if !sealed && file == log && offset >= groupFrom && offset < groupTo {
				s.count("in the last group of an unsealed log", 1)
				damage = append(damage, event{kind: verdict, action: actions[len(actions)-1], outcome: unknown})
			}
			name := fmt.Sprintf("bits %02x of %s at offset %d of %d", bits, file, offset, size)
			s.try(name, func() journal { return j.with(damage...) }, func(ctx context.Context, w *world) error {
				refused, err := w.readDamaged(ctx, file)
				if refused {
					s.count("damaged bytes that gave ErrCorrupt", 1)
				} else {
					s.count("damaged bytes that gave the right rows", 1)
				}
				return err
			})
		}
	})
}

func TestADamagedByteNeverGivesAWrongRow(t *testing.T) {
	t.Parallel()
	t.Run("closed", func(t *testing.T) {
		eachWorkload(t, 1, func(s *sweep) {
			_, stopped := s.record(nil, nil, s.steps)
			s.damage(stopped, true)
		})
	})
	t.Run("crashed", func(t *testing.T) {
		eachWorkload(t, 1, func(s *sweep) {
			running, _ := s.record(nil, nil, s.steps)
			s.damage(running.cut(0), false)
		})
	})
}
