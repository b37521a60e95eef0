package server

import (
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/store/lineage"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
	"github.com/kivi-engine/kivi/migrate"
)

// The calls that any node answers for another. Most mirror node.Peer.
const (
	getCall      wire.Method[getRequest, []byte]                              = "/kivi/peer/Get"
	scanCall     wire.Method[scanRequest, wire.Page]                          = "/kivi/peer/Scan"
	fragmentCall wire.Method[scanRequest, wire.Page]                          = "/kivi/peer/Fragment"
	sliceCall    wire.Method[txn.SliceRequest, wire.Page]                     = "/kivi/peer/Slice"
	estimateCall wire.Method[rangeRequest, int64]                             = "/kivi/peer/Estimate"
	applyCall    wire.Method[routed[mvcc.Writes], wire.None]                  = "/kivi/peer/Apply"
	stageCall    wire.Method[store.StageStep, wire.None]                      = "/kivi/peer/Stage"
	sizesCall    wire.Method[sizesRequest, map[layout.PartitionID]store.Size] = "/kivi/peer/Sizes"
	splitCall    wire.Method[layout.Order, wire.None]                         = "/kivi/peer/Split"
	mergeCall    wire.Method[layout.Order, wire.None]                         = "/kivi/peer/Merge"
	moveCall     wire.Method[layout.Move, wire.None]                          = "/kivi/peer/Move"
	deliverCall  wire.Method[migrate.Message, stampedReceipt]                 = "/kivi/peer/Deliver"
	checkCall    wire.Method[wire.None, backend.Checked]                      = "/kivi/peer/Check"
	verifyCall   wire.Method[verifyRequest, wire.None]                        = "/kivi/peer/Verify"
	digestCall   wire.Method[rangeRequest, store.Digest]                      = "/kivi/peer/Digest"
	compactCall  wire.Method[store.Effort, wire.None]                         = "/kivi/peer/Compact"
	withdrawCall wire.Method[mvcc.Ticket, wire.None]                          = "/kivi/peer/Withdraw"
	pingCall     wire.Method[wire.None, lineage.Stamp]                        = "/kivi/peer/Ping"
	catchUpCall  wire.Method[layout.View, wire.None]                          = "/kivi/peer/CatchUp"
	usageCall    wire.Method[wire.None, backend.Usage]                        = "/kivi/peer/Usage"
	referCall    wire.Method[backend.Referral, wire.None]                     = "/kivi/peer/Refer"
	balancerCall wire.Method[wire.None, backend.Balancing]                    = "/kivi/peer/Balancing"
)

// The calls to the leader. They mirror sequencer.Service.
const (
	registerCall  wire.Method[sequencer.Registration, sequencer.Session]               = "/kivi/hub/Register"
	grantCall     wire.Method[sequencerRequest[int], sequencer.Grant]                  = "/kivi/hub/Grant"
	finishCall    wire.Method[sequencerRequest[sequencer.Done], layout.View]           = "/kivi/hub/Finish"
	reserveCall   wire.Method[sequencerRequest[sequencer.Reservation], mvcc.Timestamp] = "/kivi/hub/Reserve"
	watchCall     wire.Method[sequencerRequest[mvcc.Timestamp], layout.View]           = "/kivi/hub/Watch"
	publishCall   wire.Method[sequencerRequest[mvcc.Timestamp], wire.None]             = "/kivi/hub/Publish"
	heartbeatCall wire.Method[sequencerRequest[stampedReport], stampedStatus]          = "/kivi/hub/Exchange"
	leaveCall     wire.Method[sequencerRequest[wire.None], wire.None]                  = "/kivi/hub/Leave"
)

// The calls that mirror conflict.Checker.
const (
	claimCall    wire.Method[routed[conflict.Claim], *conflict.Conflict]     = "/kivi/conflict/Claim"
	pickCall     wire.Method[routed[conflict.Pick], conflict.Picked]         = "/kivi/conflict/Pick"
	fenceCall    wire.Method[routed[conflict.Fence], conflict.Fenced]        = "/kivi/conflict/Fence"
	lockCall     wire.Method[routed[conflict.Ask], conflict.Locks]           = "/kivi/conflict/Lock"
	cedeCall     wire.Method[[]conflict.OwnershipRecord, wire.None]          = "/kivi/conflict/Cede"
	transferCall wire.Method[ownership.Transfer, ownership.Handover]         = "/kivi/conflict/Transfer"
	releaseCall  wire.Method[conflict.ID, wire.None]                         = "/kivi/conflict/Release"
	commitCall   wire.Method[routed[[]conflict.Claim], []*conflict.Conflict] = "/kivi/conflict/Commit"
	retractCall  wire.Method[mvcc.Timestamp, wire.None]                      = "/kivi/conflict/Retract"
)

// The calls that mirror logger.Replica.
const (
	appendCall  wire.Method[logger.Record, wire.None] = "/kivi/log/Append"
	sealCall    wire.Method[mvcc.LogID, wal.Tail]     = "/kivi/log/Seal"
	readLogCall wire.Method[readLogRequest, wal.Page] = "/kivi/log/Read"
	findCall    wire.Method[mvcc.Ticket, wal.Search]  = "/kivi/log/Find"
)

// These messages let the receiver release a log or a copy, so they carry a stamp of how far the sender's files have got.
type (
	stampedReport struct {
		sequencer.Report
		Stamp lineage.Stamp `cbor:"30,keyasint,omitzero"`
	}
	stampedStatus struct {
		sequencer.Status
		Stamp lineage.Stamp `cbor:"30,keyasint,omitzero"`
	}
	stampedReceipt struct {
		migrate.Receipt
		Stamp lineage.Stamp `cbor:"30,keyasint,omitzero"`
	}
)

type getRequest struct {
	Read store.Read `cbor:"1,keyasint"`
	Key  []byte     `cbor:"2,keyasint"`
}

type scanRequest struct {
	Read store.Read   `cbor:"1,keyasint"`
	Scan backend.Scan `cbor:"2,keyasint"`
	// Own has the transaction's uncommitted writes in the range.
	Own mvcc.Writes `cbor:"3,keyasint,omitempty"`
	// Fragment, unless it is empty, is the part of a query whose partial result is wanted. It is sent by a call of its own, since a node
	// that does not know the field would answer with plain rows.
	Fragment []byte `cbor:"6,keyasint,omitempty"`
}

type rangeRequest struct {
	Read store.Read `cbor:"1,keyasint"`
	Keys key.Range  `cbor:"2,keyasint"`
}

type verifyRequest struct {
	Revision layout.Revision `cbor:"1,keyasint"`
	Table    schema.TableID  `cbor:"2,keyasint"`
	Keys     key.Range       `cbor:"3,keyasint"`
}

// routed is a request together with the revision of the layout by which it was routed.
type routed[T any] struct {
	Revision layout.Revision `cbor:"1,keyasint"`
	Body     T               `cbor:"2,keyasint"`
}

type sizesRequest struct {
	Revision layout.Revision `cbor:"1,keyasint"`
	Table    schema.TableID  `cbor:"2,keyasint"`
}

type readLogRequest struct {
	At     wal.Position `cbor:"1,keyasint"`
	Wanted wal.Wanted   `cbor:"2,keyasint"`
}

type sequencerRequest[T any] struct {
	Session sequencer.Session `cbor:"1,keyasint"`
	Body    T                 `cbor:"2,keyasint"`
}
