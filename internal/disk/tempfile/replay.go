package tempfile

import "github.com/kivi-engine/kivi/internal/base/vector"

// Replay returns a function that gives the rows of a finished run as Next does, without using them up. Any number of them may be read at once.
func (r *Run) Replay() func() (*vector.Batch, error) {
	chunks := r.chunks
	return func() (*vector.Batch, error) {
		if len(chunks) == 0 {
			return nil, nil
		}
		stored := Stored{r.file, r.types, chunks[0]}
		chunks = chunks[1:]
		return stored.Load()
	}
}
