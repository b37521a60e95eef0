package layout

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Record is a stored part of a layout, in CBOR. Its key is "head", or "table/" followed by a table's id.
type Record struct {
	Key string `cbor:"1,keyasint"`
	// Value is empty in a change that deletes the record.
	Value []byte `cbor:"2,keyasint,omitempty"`
}

// HeadKey is the key of the record that every revision changes.
const HeadKey = "head"

// ErrStale says that another change came first.
var ErrStale = fmt.Errorf("the layout has changed: %w", errs.ErrRedirect)

// Records is the storage of a layout: a standalone node's catalog, or a cluster's etcd.
type Records interface {
	// Load returns every record, or none if the stored revision is not above known.
	Load(ctx context.Context, known Revision) ([]Record, error)
	// Swap makes all changes durable atomically. It fails with ErrStale unless the stored revision is from.
	Swap(ctx context.Context, from Revision, changes []Record) error
}

// Shared is the storage that the nodes of a cluster share. Every call is linearizable, and returns an errs.ErrUnreachable if no quorum
// answers. A swap may then have taken effect or not.
type Shared interface {
	Records
	// Lease returns the leader's lease, which is empty until it is first written.
	Lease(ctx context.Context) ([]byte, error)
	// SwapLease replaces the lease. It fails with ErrStale unless the stored lease equals old.
	SwapLease(ctx context.Context, old, next []byte) error
}

type tableRecord struct {
	// Stored is also the only definition, if there are no generations.
	Stored      *schema.Table `cbor:"1,keyasint"`
	Partitions  []Partition   `cbor:"2,keyasint"`
	Generations []generation  `cbor:"3,keyasint,omitempty"`
	State       TableState    `cbor:"4,keyasint,omitzero"`
}

type generation struct {
	Schema *schema.Table  `cbor:"1,keyasint"`
	Since  mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

func (t *Table) record() tableRecord {
	r := tableRecord{Stored: t.Table, Partitions: t.Partitions, State: t.TableState}
	if d := t.Definition(); d.Generation > 0 || len(d.Indexes) > 0 || d.Expiry.Column != 0 || d.Note != nil {
		r.Generations = t.generations()
	}
	return r
}

func tableKey(id schema.TableID) string { return "table/" + strconv.FormatUint(uint64(id), 10) }

// Changes returns the records that differ from those of old, starting with the head.
func (l *Layout) Changes(old *Layout) []Record {
	changes := []Record{recordOfHead(l.Head)}
	for id, t := range l.tables {
		if t != old.tables[id] {
			changes = append(changes, Record{tableKey(id), codec.Encode(t.record())})
		}
	}
	for id := range old.tables {
		if l.tables[id] == nil {
			changes = append(changes, Record{Key: tableKey(id)})
		}
	}
	return changes
}

// Decode builds a layout from all its records.
func Decode(records []Record) (*Layout, error) {
	l, _, err := decode(records, nil)
	return l, err
}

// decoded caches decoded tables by the keys of their records. It is immutable.
type decoded map[string]decodedTable

type decodedTable struct {
	record []byte
	*Table
}

// decode is like Decode, but reuses the tables in earlier whose records have not changed.
func decode(records []Record, earlier decoded) (*Layout, decoded, error) {
	head, err := HeadOf(records)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil, err
	}
	tables, all := make(map[schema.TableID]*Table, len(records)), make(decoded, len(records))
	for i := 0; i < len(records) && err == nil; i++ {
		r := records[i]
		if r.Key == HeadKey {
			continue
		}
		t, known := earlier[r.Key]
		if !known || !bytes.Equal(t.record, r.Value) {
			t.record = bytes.Clone(r.Value)
			t.Table, err = decodeTable(r.Value)
		}
		if err == nil {
			tables[t.ID], all[r.Key] = t.Table, t
		}
	}
	if err = cmp.Or(err, checkIndexes(tables)); err != nil {
		return nil, nil, fmt.Errorf("%w: the layout: %w", errs.ErrCorrupt, err)
	}
	return build(head, tables), all, nil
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
	if r.Stored == nil || len(r.Partitions) == 0 {
		return nil, errGap
	}
	if len(r.Generations) == 0 {
		r.Generations = []generation{{Schema: r.Stored}}
	}
	if err := r.Stored.ValidateStored(schemasOf(r.Generations)...); err != nil {
		return nil, err
	}
	return newTable(r.Stored, r.Generations, r.State, r.Partitions), nil
}

var errOrphan = errors.New("an index and its table do not name each other")

func checkIndexes(tables map[schema.TableID]*Table) error {
	for _, t := range tables {
		if t.Parent != 0 && tables[t.Parent] == nil {
			return errOrphan
		}
		for _, x := range t.Definition().Indexes {
			if entries := tables[x.Table]; entries == nil || entries.Parent != t.ID {
				return errOrphan
			}
		}
	}
	return nil
}
