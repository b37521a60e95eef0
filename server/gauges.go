package server

import (
	"time"
	"unicode/utf8"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/kivi-engine/kivi/internal/base/backend"
)

// gauges is a prometheus.Collector of the values that are read at each scrape.
type gauges struct{ *Node }

// Describe declares no metric in advance, so that Collect may leave out a value that is not known.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	g.collectConnections(out)
	g.collectStore(out)
	g.collectCluster(out)
	g.collectConcurrency(out)
	g.collectDamage(out)
}

type scrape chan<- prometheus.Metric

func (s scrape) gauge(name, help string, value float64) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, value)
}

func (s scrape) counter(name, help string, value float64) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.CounterValue, value)
}

func (s scrape) family(kind prometheus.ValueType, name, help, label string, values map[string]int64) {
	desc := prometheus.NewDesc(name, help, []string{label}, nil)
	for text, value := range values {
		s <- prometheus.MustNewConstMetric(desc, kind, float64(value), text)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (g gauges) collectConnections(s scrape) {
	c := g.conns.stats()
	s.family(prometheus.GaugeValue, "kivi_connections", "Open connections.", "caller",
		map[string]int64{"client": int64(c.clientConns), "node": int64(c.peers), "unknown": int64(c.pending)})
	s.gauge("kivi_connections_limit", "The connections that clients may have.", float64(g.conns.maxClientConns))
	s.gauge("kivi_transactions_open", "Open transactions of clients.", float64(c.transactions))
	s.gauge("kivi_transaction_age_seconds", "The age of the oldest of those, whose snapshot keeps old versions alive.", c.oldest.Seconds())
	b, large := g.budget, g.node.AdmissionQueue()
	s.family(prometheus.GaugeValue, "kivi_request_bytes", "Memory in long requests and replies, and in large writes.", "state",
		map[string]int64{"arriving": b.clientInbox.Held() + b.peerInbox.Held(), "admitted": large.Held() + b.medium.Held() + b.peers.Held()})
	s.gauge("kivi_requests_waiting", "Those that wait for their share of the memory budget.", float64(large.Waiting()+b.medium.Waiting()+b.peers.Waiting()))
	refused := map[string]int64{}
	for _, why := range reasons {
		refused[string(why)] = g.refusals.count(why)
	}
	s.family(prometheus.CounterValue, "kivi_refusals_total", "Connections, calls and transactions that were refused or ended.", "reason", refused)
	if g.certs != nil {
		s.gauge("kivi_certificate_expiry_timestamp_seconds", "The end of this node's certificate.", float64(g.certs.Expiry().Unix()))
	}
}

func (g gauges) collectStore(s scrape) {
	s.gauge("kivi_failed", "1 if the node must be started again.", oneIf(!g.healthy()))
	s.gauge("kivi_serving", "1 if a transaction could begin without waiting.", oneIf(g.ready()))
	if snapshot := g.node.View().Snapshot; snapshot > 0 {
		s.gauge("kivi_snapshot_age_seconds", "The age of the newest visible timestamp. It also grows while nothing is committed.",
			g.node.Time().Sub(time.Unix(0, int64(snapshot))).Seconds())
	}
	writes, pages := g.store.CachedBytes()
	s.family(prometheus.GaugeValue, "kivi_cache_bytes", "Memory in the caches.", "cache", map[string]int64{"write": writes, "page": pages})
	s.gauge("kivi_memory_budget_bytes", "The node's budget.", float64(g.settings.MemoryBytes))

	fs, used := g.settings.FS, map[string]int64{}
	parts, _ := fs.List(g.settings.Dir)
	for _, part := range parts {
		if info, err := fs.Stat(fs.PathJoin(g.settings.Dir, part)); err == nil && info.IsDir() && utf8.ValidString(part) {
			used[part] = bytesUnder(fs, fs.PathJoin(g.settings.Dir, part))
		}
	}
	s.family(prometheus.GaugeValue, "kivi_disk_bytes", "The files in each folder of the node's directory.", "folder", used)
	if usage, err := fs.GetDiskUsage(g.settings.Dir); err == nil {
		s.gauge("kivi_disk_free_bytes", "Free space on the disk of the node's directory.", float64(usage.AvailBytes))
	}
}

// bytesUnder returns the size of the files below dir. It skips a file that is deleted meanwhile.
func bytesUnder(fs vfs.FS, dir string) (bytes int64) {
	names, _ := fs.List(dir)
	for _, name := range names {
		if info, err := fs.Stat(fs.PathJoin(dir, name)); err == nil && info.IsDir() {
			bytes += bytesUnder(fs, fs.PathJoin(dir, name))
		} else if err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

func (g gauges) collectCluster(s scrape) {
	health := g.node.LocalHealth()
	states := map[string]int64{string(backend.NodeUp): 0, string(backend.NodeRecovering): 0, string(backend.NodeSilent): 0, string(backend.NodeDown): 0, string(backend.NodeDraining): 0}
	var self backend.NodeHealth
	for _, node := range health.Nodes {
		if states[string(node.State)]++; node.ID == g.cluster.self {
			self = node
		}
	}
	s.family(prometheus.GaugeValue, "kivi_nodes", "The members of the cluster.", "state", states)
	s.gauge("kivi_leader", "1 on the node that orders the commits.", oneIf(self.Leader))
	s.gauge("kivi_voter_failed", "1 if this node's etcd has failed, and votes no more until the node is started again.", oneIf(g.cluster.metadata.memberFailure() != nil))
	s.family(prometheus.GaugeValue, "kivi_partitions", "The partitions on this node.", "role",
		map[string]int64{"owner": int64(self.Partitions), "replica": int64(self.Replicas)})
	received := g.mover.Received()
	s.counter("kivi_moved_in_bytes_total", "What the moves to this node have copied.", float64(received.Bytes))
	s.counter("kivi_moved_in_buffered_versions_total", "The writes that those moves have buffered during their copy.", float64(received.Buffered))
	s.counter("kivi_moved_in_repeated_versions_total", "The writes that they have dropped as repeats.", float64(received.Repeats))
	s.family(prometheus.CounterValue, "kivi_moved_in_total", "Deprecated, since its series have different units. Use the other kivi_moved_in metrics.", "what",
		map[string]int64{"bytes": received.Bytes, "buffered": received.Buffered, "repeats": received.Repeats})
	s.gauge("kivi_replicas_wanted", "The copies that each partition should have.", float64(health.Replicas))
	s.gauge("kivi_partitions_short", "Partitions of the cluster with too few copies on nodes that are up.", float64(health.Short))
	s.gauge("kivi_partitions_offline", "Partitions of the cluster with no copy on a node that is up.", float64(health.Offline))
}

func (g gauges) collectConcurrency(s scrape) {
	c := g.node.Concurrency()
	s.counter("kivi_check_refusals_total", "The claims and commits that this node's conflict manager has refused.", float64(c.Refused))
	s.family(prometheus.CounterValue, "kivi_checks_refused_total", "The refusals whose kind is known. A spurious one lost to a commit that then failed.", "kind",
		map[string]int64{"true": c.Refused - c.Spurious - c.Undecided, "spurious": c.Spurious})
	s.family(prometheus.CounterValue, "kivi_locking_calls_total", "Calls to other nodes for the locks and reads of Locking transactions, and to transfer rows.", "for",
		map[string]int64{"lock": c.LockCalls, "read": c.ReadCalls, "transfer": c.TransferCalls})
	s.gauge("kivi_owned_rows", "The rows that this node keeps with their locks.", float64(c.OwnedRows))
}

func (g gauges) collectDamage(s scrape) {
	repairs := g.node.Repairs()
	s.gauge("kivi_damaged_blocks", "The blocks of this node that are damaged now. They stay while no other node has a good copy.", float64(repairs.Damaged))
	s.counter("kivi_damaged_blocks_found_total", "The damaged blocks that reads and the scrub have found on this node.", float64(repairs.Found))
	s.counter("kivi_damaged_copies_dropped_total", "The damaged copies of partitions that this node has given up, so that they are rebuilt.", float64(repairs.Dropped))
	s.counter("kivi_scrubbed_bytes_total", "What the background scrub has read.", float64(g.store.ScrubbedBytes()))
	s.gauge("kivi_directory_stale", "1 if this node was started on an older copy of its directory.", oneIf(g.cluster.verifier.wasStale()))
}
