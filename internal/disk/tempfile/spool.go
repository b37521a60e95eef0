package tempfile

import "context"

// Spool is a queue of byte strings on disk. It is for one goroutine at a time.
type Spool struct {
	lease *Lease
	// file is nil until the first Push.
	file   *File
	queued []extent
}

// Spool returns an empty spool, whose I/O fails once ctx ends. The caller closes it.
func (s *Space) Spool(ctx context.Context) *Spool { return &Spool{lease: s.Lease(ctx)} }

// Push adds a copy of data. After an error the queue is as it was.
func (s *Spool) Push(data []byte) (err error) {
	if s.file == nil {
		if s.file, err = s.lease.Create(); err != nil {
			return err
		}
	}
	e, err := s.file.write(data)
	if err == nil {
		s.queued = append(s.queued, e)
	}
	return err
}

// Pop removes and returns the oldest string. There must be one.
func (s *Spool) Pop() ([]byte, error) {
	e := s.queued[0]
	s.queued = s.queued[1:]
	return s.file.read(e, nil)
}

// Close removes the file.
func (s *Spool) Close() { s.lease.Close() }
