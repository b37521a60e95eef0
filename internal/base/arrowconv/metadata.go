package arrowconv

import (
	"errors"

	flatbuffers "github.com/google/flatbuffers/go"
)

// Slots and union tags of the tables in an Arrow message's metadata.
const (
	messageKind, messageHeader, messageBodyLength   = 1, 2, 3
	kindSchema, kindDictionary, kindBatch           = 1, 2, 3
	schemaFields, schemaMetadata                    = 1, 2
	dictionaryBatch                                 = 1
	batchCompression, batchVariadicCounts           = 3, 4
	footerSchema, footerDictionaries, footerBatches = 1, 2, 3

	fieldType, fieldTypeTable, fieldDictionary, fieldChildren, fieldMetadata = 2, 3, 4, 5, 6

	typeUnion, unionIDs = 14, 1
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

// The Arrow library allocates lists by the counts in a file's metadata, so a false count would exhaust the process's memory. The checks
// below limit the counts to what the metadata is large enough to hold. They panic on an offset that is out of bounds.

const deepestField = 64

var errFalseCount = errors.New("the metadata counts more than it holds")

func (t flatTable) child(slot flatbuffers.VOffsetT) flatTable {
	return tableAt(t.Bytes, t.Pos+t.at(slot))
}

// element returns where element i of a vector lies.
func (t flatTable) element(slot flatbuffers.VOffsetT, i, size int) flatbuffers.UOffsetT {
	return t.Vector(t.at(slot)) + flatbuffers.UOffsetT(i*size)
}

// childAt returns table i of a vector of tables.
func (t flatTable) childAt(slot flatbuffers.VOffsetT, i int) flatTable {
	return tableAt(t.Bytes, t.element(slot, i, flatbuffers.SizeUOffsetT))
}

func bodyLength(metadata []byte) int64 {
	message := tableAt(metadata, 0)
	return message.GetInt64Slot(4+2*messageBodyLength, 0)
}

// allowance is how many more elements the metadata is large enough to hold.
type allowance int

func (r *allowance) takes(t flatTable, slot flatbuffers.VOffsetT) bool {
	*r -= allowance(t.length(slot))
	return *r >= 0
}

func (r *allowance) takesFields(t flatTable, slot flatbuffers.VOffsetT, depth int) bool {
	if depth > deepestField || !r.takes(t, slot) {
		return false
	}
	for i := range t.length(slot) {
		field := t.childAt(slot, i)
		if field.tag(fieldType) == typeUnion && !r.takes(field.child(fieldTypeTable), unionIDs) ||
			!r.takes(field, fieldMetadata) || !r.takesFields(field, fieldChildren, depth+1) {
			return false
		}
	}
	return true
}

func soundSchema(s flatTable) bool {
	r := allowance(len(s.Bytes))
	return r.takes(s, schemaMetadata) && r.takesFields(s, schemaFields, 0)
}

func soundBatch(b flatTable) bool {
	for i := range b.length(batchVariadicCounts) {
		if b.GetUint64(b.element(batchVariadicCounts, i, flatbuffers.SizeInt64)) > uint64(len(b.Bytes)) {
			return false
		}
	}
	return true
}

// checkCounts checks the metadata of a message.
func checkCounts(metadata []byte) error {
	message, sound := tableAt(metadata, 0), false
	switch header := message.child(messageHeader); message.tag(messageKind) {
	case kindSchema:
		if sound = soundSchema(header); sound {
			return checkTypes(header)
		}
	case kindBatch:
		sound = soundBatch(header)
	case kindDictionary:
		sound = soundBatch(header.child(dictionaryBatch))
	}
	if !sound {
		return errFalseCount
	}
	return nil
}

// A block is where a message lies in a file.
type block struct{ offset, metadata, body int64 }

// checkFooter checks the schema in a file's footer, and returns the blocks that it lists.
func checkFooter(data []byte) (blocks []block, _ error) {
	const blockBytes = 24
	footer := tableAt(data, 0)
	if !soundSchema(footer.child(footerSchema)) {
		return nil, errFalseCount
	}
	if err := checkTypes(footer.child(footerSchema)); err != nil {
		return nil, err
	}
	for _, slot := range []flatbuffers.VOffsetT{footerDictionaries, footerBatches} {
		for i := range footer.length(slot) {
			at := footer.element(slot, i, blockBytes)
			blocks = append(blocks, block{footer.GetInt64(at), int64(footer.GetInt32(at + 8)), footer.GetInt64(at + 16)})
		}
	}
	return blocks, nil
}
