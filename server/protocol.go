package server

import (
	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/node"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/wal"
	"github.com/kivi-engine/kivi/internal/wire"
	"github.com/kivi-engine/kivi/migrate"
)

// The calls that any node answers for another. Most mirror node.Peer.
const (
	getCall      wire.Method[getRequest, []byte]                             = "/kivi/peer/Get"
	scanCall     wire.Method[scanRequest, wire.Page]                         = "/kivi/peer/Scan"
	estimateCall wire.Method[estimateRequest, int64]                         = "/kivi/peer/Estimate"
	applyCall    wire.Method[applyRequest, wire.None]                        = "/kivi/peer/Apply"
	stageCall    wire.Method[txn.Staging, wire.None]                         = "/kivi/peer/Stage"
	sizesCall    wire.Method[sizesRequest, map[layout.PartitionID]node.Size] = "/kivi/peer/Sizes"
	splitCall    wire.Method[layout.PartitionID, wire.None]                  = "/kivi/peer/Split"
	mergeCall    wire.Method[layout.PartitionID, wire.None]                  = "/kivi/peer/Merge"
	moveCall     wire.Method[moveRequest, wire.None]                         = "/kivi/peer/Move"
	deliverCall  wire.Method[migrate.Message, migrate.Receipt]               = "/kivi/peer/Deliver"
	checkCall    wire.Method[wire.None, backend.Checked]                     = "/kivi/peer/Check"
	compactCall  wire.Method[node.Effort, wire.None]                         = "/kivi/peer/Compact"
	readLogCall  wire.Method[readLogRequest, wal.Page]                       = "/kivi/peer/ReadLog"
	catchUpCall  wire.Method[txn.View, wire.None]                            = "/kivi/peer/CatchUp"
)

// The calls to the first node. They mirror txn.Hub.
const (
	registerCall wire.Method[hubRequest[txn.Report], txn.View]     = "/kivi/hub/Register"
	claimCall    wire.Method[hubRequest[txn.Claim], *txn.Conflict] = "/kivi/hub/Claim"
	fenceCall    wire.Method[hubRequest[txn.Fence], txn.Fenced]    = "/kivi/hub/Fence"
	releaseCall  wire.Method[hubRequest[txn.ID], wire.None]        = "/kivi/hub/Release"
	grantCall    wire.Method[hubRequest[[]txn.Claim], txn.Grant]   = "/kivi/hub/Grant"
	finishCall   wire.Method[hubRequest[txn.Done], txn.View]       = "/kivi/hub/Finish"
	reserveCall  wire.Method[hubRequest[int], mvcc.Timestamp]      = "/kivi/hub/Reserve"
	watchCall    wire.Method[hubRequest[mvcc.Timestamp], txn.View] = "/kivi/hub/Watch"
	exchangeCall wire.Method[hubRequest[txn.Report], txn.Report]   = "/kivi/hub/Exchange"
)

type getRequest struct {
	Read txn.Read `cbor:"1,keyasint"`
	Key  []byte   `cbor:"2,keyasint"`
}

type scanRequest struct {
	Read txn.Read     `cbor:"1,keyasint"`
	Scan backend.Scan `cbor:"2,keyasint"`
	// Own is the transaction's writes in the range.
	Own mvcc.Writes `cbor:"3,keyasint,omitempty"`
	// SQL, unless it is empty, is a query whose partial result is wanted.
	SQL  string        `cbor:"4,keyasint,omitempty"`
	Args []value.Value `cbor:"5,keyasint,omitempty"`
}

type estimateRequest struct {
	Read txn.Read  `cbor:"1,keyasint"`
	Keys key.Range `cbor:"2,keyasint"`
}

type applyRequest struct {
	Revision layout.Revision `cbor:"1,keyasint"`
	Writes   mvcc.Writes     `cbor:"2,keyasint"`
}

type sizesRequest struct {
	Revision layout.Revision `cbor:"1,keyasint"`
	Table    schema.TableID  `cbor:"2,keyasint"`
}

type moveRequest struct {
	Partition layout.PartitionID `cbor:"1,keyasint"`
	To        layout.NodeID      `cbor:"2,keyasint"`
}

type readLogRequest struct {
	At    wal.Position   `cbor:"1,keyasint"`
	Above mvcc.Timestamp `cbor:"2,keyasint"`
}

type hubRequest[T any] struct {
	Session txn.Session `cbor:"1,keyasint"`
	Body    T           `cbor:"2,keyasint"`
}
