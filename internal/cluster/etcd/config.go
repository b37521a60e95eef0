package etcd

import (
	"log/slog"
	"net/url"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/config"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"
	"go.etcd.io/etcd/server/v3/features"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

const (
	voterCount      = 3
	maxRequestBytes = 32 << 20
	namePrefix      = "node"
)

func init() {
	// etcd would allocate 128 MB of log ahead for a few records, and has no option for that.
	// Its backend keeps the large map: a small one can't grow while a snapshot is being sent, and all writes wait.
	wal.SegmentSizeBytes = 512 << 10
}

// Config is what a Member needs to know about its node.
type Config struct {
	// Dir is the directory of the member's files.
	Dir     string
	Cluster string
	Self    layout.NodeID
	// Address returns where a node was last heard of, or "".
	Address func(layout.NodeID) string
	// Certs is nil without TLS.
	Certs  *auth.Certs
	Logger *slog.Logger
}

func nameOf(id layout.NodeID) string { return namePrefix + strconv.FormatUint(uint64(id), 10) }

func nodeOf(m *membership.Member) layout.NodeID {
	id, _ := strconv.ParseUint(strings.TrimPrefix(m.Name, namePrefix), 10, 32)
	return layout.NodeID(id)
}

// urlsOf returns the URL of a node's member, or none if the address is unknown or bad. etcd needs the URLs to
// differ, so each includes the member's name, which lets two nodes swap their addresses.
func (c Config) urlsOf(id layout.NodeID) types.URLs {
	u := url.URL{Scheme: "http", User: url.User(nameOf(id)), Host: c.Address(id)}
	if c.Certs != nil {
		u.Scheme = "https"
	}
	urls, _ := types.NewURLs([]string{u.String()})
	return urls
}

// etcd returns the settings of a member that has its files already.
func (c Config) etcd(dir string) config.ServerConfig {
	settings := config.ServerConfig{
		Name: nameOf(c.Self), DataDir: dir, PeerURLs: c.urlsOf(c.Self), InitialClusterToken: c.Cluster,
		// The first election is not brought forward, for the reason that campaignIfAlone gives.
		TickMs: 50, ElectionTicks: 10, PreVote: true, MaxLearners: voterCount - 1,
		SnapshotCount: 1000, SnapshotCatchUpEntries: 500, MaxSnapFiles: 2, MaxWALFiles: 2,
		// Above a quota, etcd takes no writes until an alarm is cleared, and an embedded etcd has no client port for that.
		QuotaBackendBytes: -1,
		// etcd's log makes a write durable, so the backend need not sync for each.
		BackendBatchInterval: time.Second,
		MaxTxnOps:            128, MaxRequestBytes: maxRequestBytes,
		WarningApplyDuration: time.Second, WarningUnaryRequestDuration: time.Second, BcryptCost: 10,
		V2Deprecation: config.V2DeprDefault, ServerFeatureGate: features.NewDefaultServerFeatureGate(nameOf(c.Self), zap.NewNop()),
	}
	if c.Certs != nil {
		settings.PeerTLSInfo = transport.TLSInfo{CertFile: c.Certs.CertFile, KeyFile: c.Certs.KeyFile, TrustedCAFile: c.Certs.CAFile}
	}
	return settings
}
