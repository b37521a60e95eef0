package layout

import (
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

// recordFormat is the format version of a layout's records.
const recordFormat = 2

// headRecord is the stored head. The first release stored a bare Head, and fails to decode this. So a node of that release can't change a
// layout through a shared etcd, which would drop the fields that it does not know.
type headRecord struct {
	_      struct{} `cbor:",toarray"`
	Format uint32
	Head   codec.Raw
}

func recordOfHead(h Head) Record {
	return Record{HeadKey, codec.Encode(headRecord{Format: recordFormat, Head: codec.Encode(h)})}
}

// HeadOf decodes the head among records, or returns the zero Head if there is none.
func HeadOf(records []Record) (head Head, err error) {
	for _, r := range records {
		if r.Key != HeadKey {
			continue
		}
		var stored headRecord
		if codec.Decode(r.Value, &stored) != nil {
			stored = headRecord{Format: 1, Head: r.Value}
		}
		if stored.Format > recordFormat {
			return head, errs.NewerFormat("the layout", stored.Format, recordFormat)
		}
		err = codec.Decode(stored.Head, &head)
		return head, err
	}
	return head, nil
}
