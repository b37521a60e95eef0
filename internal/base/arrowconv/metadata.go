package arrowconv

import (
	"errors"

	flatbuffers "github.com/google/flatbuffers/go"
)

// Slots and union tags of the tables in an Arrow message's metadata.
const (
	messageKind, messageHeader   = 1, 2
	kindSchema, kindBatch        = 1, 3
	schemaFields, schemaMetadata = 1, 2
	batchCompression             = 3

	fieldType, fieldDictionary, fieldChildren, fieldMetadata = 2, 4, 5, 6
	// lastFlatType is Timestamp.
	lastFlatType = 10
)

var errNotFlat = errors.New("an Arrow message has more than plain columns")

type flatTable struct{ flatbuffers.Table }

func tableAt(data []byte, pointer flatbuffers.UOffsetT) flatTable {
	return flatTable{flatbuffers.Table{Bytes: data, Pos: pointer + flatbuffers.GetUOffsetT(data[pointer:])}}
}

// at returns the place of a slot in its table, or zero if it is not set.
func (t flatTable) at(slot flatbuffers.VOffsetT) flatbuffers.UOffsetT {
	return flatbuffers.UOffsetT(t.Offset(4 + 2*slot))
}

func (t flatTable) tag(slot flatbuffers.VOffsetT) byte { return t.GetByteSlot(4+2*slot, 0) }

func (t flatTable) length(slot flatbuffers.VOffsetT) int {
	if t.at(slot) == 0 {
		return 0
	}
	return t.VectorLen(t.at(slot))
}

// checkMetadata refuses a message that Encode would never write. Like checkCounts, it keeps a false count from exhausting the process's
// memory, and panics on an offset that is out of bounds.
func checkMetadata(data []byte) error {
	message := tableAt(data, 0)
	if message.at(messageHeader) == 0 {
		return errNotFlat
	}
	header := message.child(messageHeader)
	switch kind := message.tag(messageKind); {
	case kind == kindBatch && header.at(batchCompression) == 0:
		return nil
	case kind != kindSchema || header.length(schemaMetadata) != 0:
		return errNotFlat
	}
	for i := range header.length(schemaFields) {
		field := header.childAt(schemaFields, i)
		if field.tag(fieldType) > lastFlatType || field.at(fieldDictionary) != 0 || field.length(fieldChildren) != 0 || field.length(fieldMetadata) != 0 {
			return errNotFlat
		}
	}
	return nil
}
