package sequencer

// signal is a channel that is closed at the next event. It is nil if nobody waits.
type signal struct{ next chan struct{} }

func (s *signal) wait() <-chan struct{} {
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

func (s *signal) send() {
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}
