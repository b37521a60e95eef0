package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/kivi-engine/kivi/internal/codec"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
)

// Record is a stored part of a layout, in CBOR: its head, or a table under "table/" and its id.
type Record struct {
	Key string `cbor:"1,keyasint"`
	// Value is empty in a change that deletes the record.
	Value []byte `cbor:"2,keyasint,omitempty"`
}

// HeadKey is the record that every revision changes.
const HeadKey = "head"

// ErrStale says that another change came first.
var ErrStale = fmt.Errorf("the layout has changed: %w", fault.ErrRedirect)

// Records is where a layout is written down: a lone node's catalog, or a cluster's etcd.
type Records interface {
	// Load returns every record, or none if the revision is not above known.
	Load(ctx context.Context, known Revision) ([]Record, error)
	// Swap makes all the changes durable at once, or fails with ErrStale unless the revision is from.
	Swap(ctx context.Context, from Revision, changes []Record) error
}

type tableRecord struct {
	Schema     *schema.Table `cbor:"1,keyasint"`
	Partitions []Partition   `cbor:"2,keyasint"`
}

func tableKey(id schema.TableID) string { return "table/" + strconv.FormatUint(uint64(id), 10) }

// Changes returns the records that differ from those of old, the head first.
func (l *Layout) Changes(old *Layout) []Record {
	changes := []Record{{HeadKey, codec.Encode(l.Head)}}
	for id, t := range l.tables {
		if t != old.tables[id] {
			changes = append(changes, Record{tableKey(id), codec.Encode(tableRecord{t.Table, t.Partitions})})
		}
	}
	for id := range old.tables {
		if l.tables[id] == nil {
			changes = append(changes, Record{Key: tableKey(id)})
		}
	}
	return changes
}

// HeadOf returns the head among records, which is zero if there is none.
func HeadOf(records []Record) (head Head, err error) {
	for _, r := range records {
		if r.Key == HeadKey {
			return head, codec.Decode(r.Value, &head)
		}
	}
	return head, nil
}

// Decode builds a layout from all its records.
func Decode(records []Record) (*Layout, error) {
	head, err := HeadOf(records)
	tables := map[schema.TableID]*Table{}
	for _, r := range records {
		if r.Key != HeadKey && err == nil {
			var t *Table
			if t, err = decodeTable(r.Value); err == nil {
				tables[t.ID] = t
			}
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w: the layout: %w", fault.ErrCorrupt, err)
	}
	return build(head, tables), nil
}

var errGap = errors.New("a table's partitions do not cover its keys")

func decodeTable(data []byte) (*Table, error) {
	var r tableRecord
	if err := codec.Decode(data, &r); err != nil {
		return nil, err
	}
	var end []byte
	for i, p := range r.Partitions {
		if !bytes.Equal(p.Range.From, end) || p.Range.Empty() || len(p.Range.To) == 0 != (i == len(r.Partitions)-1) {
			return nil, errGap
		}
		end = p.Range.To
	}
	if r.Schema == nil || len(r.Partitions) == 0 {
		return nil, errGap
	}
	if err := r.Schema.Validate(); err != nil {
		return nil, err
	}
	return &Table{row.NewFormat(r.Schema), r.Partitions}, nil
}
