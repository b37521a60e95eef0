//go:build gms_pure_go

package sqlfront

import (
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// Estimates of the memory that decoded JSON takes.
const (
	bytesPerJSONElement = 64
	bytesPerJSONObject  = 400
)

// scalarBytes stands for the text of a number, a time or the like.
const scalarBytes = 8

// decodedBytes estimates the memory that a text would take as decoded JSON, if it starts like a document. There are many ways to have a
// string decoded, so this is checked where the string comes from.
func decodedBytes[Text string | []byte](text Text) (bytes int) {
	for i := range len(text) {
		switch c := text[i]; {
		case c == '{':
			bytes += bytesPerJSONObject
		case c == '[', c == ',' && bytes > 0:
			bytes += bytesPerJSONElement
		case bytes == 0 && !isBlank(c):
			return 0
		}
	}
	return bytes
}

// jsonSize describes a document. Its parts may be shared, so its text can be far larger than its memory.
type jsonSize struct {
	// text is about the length of its text, and paths that of the paths of all its elements.
	text, paths int
	tooDeep     bool
}

// add stops early at a document that is too large or too deep.
func (s *jsonSize) add(x any, depth, pathBytes int) {
	s.text, s.paths, s.tooDeep = s.text+len(", "), s.paths+pathBytes, s.tooDeep || depth > maxJSONDepth
	if s.text > MaxPacketBytes || s.tooDeep {
		return
	}
	switch x := x.(type) {
	case types.JSONDocument:
		s.add(x.Val, depth, pathBytes)
	case *types.JSONDocument:
		s.add(x.Val, depth, pathBytes)
	case []any:
		for _, element := range x {
			s.add(element, depth+1, pathBytes+len("[0]"))
		}
	case map[string]any:
		for name, member := range x {
			s.text += len(name)
			s.add(member, depth+1, pathBytes+len(name)+len(`.""`))
		}
	case string:
		s.text += len(x)
	default:
		s.text++
	}
}

func sizeOfJSON(x any) (s jsonSize) {
	s.add(x, 0, 0)
	return s
}

// textBytes is the length of a string, and about that of any other value as one.
func textBytes(x any) int {
	switch x := x.(type) {
	case nil:
		return 0
	case string:
		return len(x)
	case []byte:
		return len(x)
	case sql.JSONWrapper:
		return sizeOfJSON(x).text
	default:
		return scalarBytes
	}
}

func rowBytes(r sql.Row) (bytes int) {
	for _, x := range r {
		bytes += textBytes(x)
	}
	return bytes
}
