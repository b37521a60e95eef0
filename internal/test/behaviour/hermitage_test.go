package behaviour

import (
	"cmp"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// anomaly is an interleaving, and how it ends at each level. An ending that is left out is that of the level before.
type anomaly struct {
	name, script                    string
	snapshot, serializable, locking string
}

// prevented has the cases of Kleppmann's Hermitage that no level lets through. The table starts as 1=10 2=20.
var prevented = []anomaly{
	{
		name:     "G0, write cycle",
		script:   "a put 1 11; b put 1 12; a put 2 21; a commit; b put 2 22; b commit",
		snapshot: "a commits; b conflicts; 1=11 2=21",
	},
	{
		name:     "G0, from both ends",
		script:   "a put 1 11; b put 2 22; b put 1 12; a put 2 21; a commit; b commit",
		snapshot: "a commits; b conflicts; 1=11 2=21",
	},
	{
		name:     "G1a, aborted read",
		script:   "a put 1 101; b scan; a rollback; b scan; b commit",
		snapshot: "a rolls back; b [1=10 2=20] [1=10 2=20] commits; 1=10 2=20",
		locking:  "a rolls back; b conflicts; 1=10 2=20",
	},
	{
		name:     "G1a, by an older reader",
		script:   "b begin; a put 1 101; b scan &; a rollback; b scan; b commit",
		snapshot: "a rolls back; b [1=10 2=20] [1=10 2=20] commits; 1=10 2=20",
	},
	{
		name:     "G1b, intermediate read",
		script:   "a put 1 101; b scan; a put 1 11; a commit; b scan; b commit",
		snapshot: "a commits; b [1=10 2=20] [1=10 2=20] commits; 1=11 2=20",
		locking:  "a commits; b conflicts; 1=11 2=20",
	},
	{
		name:     "G1b, by an older reader",
		script:   "b begin; a put 1 101; b get 1 &; a put 1 11; a commit; b scan; b commit",
		snapshot: "a commits; b [1=10] [1=10 2=20] commits; 1=11 2=20",
		locking:  "a commits; b [1=11] [1=11 2=20] commits; 1=11 2=20",
	},
	{
		name:         "G1c, circular information flow",
		script:       "a put 1 11; b put 2 22; a get 2 &; b get 1; a commit; b commit",
		snapshot:     "a [2=20] commits; b [1=10] commits; 1=11 2=22",
		serializable: "a [2=20] commits; b [1=10] conflicts; 1=11 2=20",
		locking:      "a [2=20] commits; b conflicts; 1=11 2=20",
	},
	{
		name:     "OTV, observed transaction vanishes",
		script:   "c begin; a put 1 11; a put 2 19; b put 1 12; a commit; c get 1; b put 2 18; c get 2; b commit; c get 2; c get 1; c commit",
		snapshot: "a commits; b conflicts; c [1=10] [2=20] [2=20] [1=10] commits; 1=11 2=19",
		locking:  "a commits; b conflicts; c [1=11] [2=19] [2=19] [1=11] commits; 1=11 2=19",
	},
	{
		name:     "OTV, under a later writer",
		script:   "a put 1 11; a put 2 19; a commit; c get 1; b put 1 12; b put 2 18; c get 2; b commit; c get 2; c get 1; c commit",
		snapshot: "a commits; b commits; c [1=11] [2=19] [2=19] [1=11] commits; 1=12 2=18",
		locking:  "a commits; b conflicts; c [1=11] [2=19] [2=19] [1=11] commits; 1=11 2=19",
	},
	{
		name:     "PMP, predicate many preceders",
		script:   "a where n = 30; b insert 3 30; b commit; a where n % 3 = 0; a commit",
		snapshot: "a [] [] commits; b commits; 1=10 2=20 3=30",
		locking:  "a [] [] commits; b conflicts; 1=10 2=20",
	},
	{
		name:     "PMP, with a write by the predicate",
		script:   "a put 1 20; a put 2 30; b where n = 20; b delete 2; a commit; b commit",
		snapshot: "a commits; b [2=20] conflicts; 1=20 2=30",
		locking:  "a commits; b conflicts; 1=20 2=30",
	},
	{
		name:     "P4, lost update",
		script:   "a get 1; b get 1; a put 1 11 &; b put 1 12; a commit; b commit",
		snapshot: "a [1=10] commits; b [1=10] conflicts; 1=11 2=20",
	},
	{
		name:     "P4, after the first commit",
		script:   "a get 1; b get 1; b put 1 12; b commit; a put 1 11; a commit",
		snapshot: "a [1=10] conflicts; b [1=10] commits; 1=12 2=20",
		locking:  "a [1=10] commits; b [1=10] conflicts; 1=11 2=20",
	},
	{
		name:     "G-single, read skew",
		script:   "a get 1; b get 1; b get 2; b put 1 12; b put 2 18; b commit; a get 2; a commit",
		snapshot: "a [1=10] [2=20] commits; b [1=10] [2=20] commits; 1=12 2=18",
		locking:  "a [1=10] [2=20] commits; b [1=10] [2=20] conflicts; 1=10 2=20",
	},
	{
		name:     "G-single, by predicates",
		script:   "a where n % 5 = 0; b put 1 12; b commit; a where n % 3 = 0; a commit",
		snapshot: "a [1=10 2=20] [] commits; b commits; 1=12 2=20",
		locking:  "a [1=10 2=20] [] commits; b conflicts; 1=10 2=20",
	},
	{
		name:     "G-single, with a write by a predicate",
		script:   "a get 1; b scan; b put 1 12; b put 2 18; b commit; a where n = 20; a delete 2; a commit",
		snapshot: "a [1=10] [2=20] conflicts; b [1=10 2=20] commits; 1=12 2=18",
		locking:  "a [1=10] [2=20] commits; b [1=10 2=20] conflicts; 1=10",
	},
}

// skews has the cases that only Snapshot lets through.
var skews = []anomaly{
	{
		name:         "G2-item, write skew",
		script:       "a get 1; a get 2; b get 1; b get 2; a put 1 11 &; b put 2 21; a commit; b commit",
		snapshot:     "a [1=10] [2=20] commits; b [1=10] [2=20] commits; 1=11 2=21",
		serializable: "a [1=10] [2=20] commits; b [1=10] [2=20] conflicts; 1=11 2=20",
	},
	{
		name:         "G2-item, by misses",
		script:       "a get 3; b get 0; a insert 0 5 &; b insert 3 30; a commit; b commit",
		snapshot:     "a [] commits; b [] commits; 0=5 1=10 2=20 3=30",
		serializable: "a [] commits; b [] conflicts; 0=5 1=10 2=20",
	},
	{
		name:         "G2, anti-dependency cycle",
		script:       "a where n % 3 = 0; b where n % 3 = 0; a insert 3 30 &; b insert 4 42; a commit; b commit",
		snapshot:     "a [] commits; b [] commits; 1=10 2=20 3=30 4=42",
		serializable: "a [] commits; b [] conflicts; 1=10 2=20 3=30",
	},
	{
		name:         "each sums the range that the other inserts into",
		script:       "a sum 0 2; b sum 2 4; a insert 3 10 &; b insert 0 20; a commit; b commit",
		snapshot:     "a [10] commits; b [20] commits; 0=20 1=10 2=20 3=10",
		serializable: "a [10] commits; b [20] conflicts; 1=10 2=20 3=10",
	},
	{
		name:         "the same with empty ranges",
		script:       "a sum -5 0; b sum 5 9; a insert 7 1 &; b insert -3 1; a commit; b commit",
		snapshot:     "a [<nil>] commits; b [<nil>] commits; -3=1 1=10 2=20 7=1",
		serializable: "a [<nil>] commits; b [<nil>] conflicts; 1=10 2=20 7=1",
	},
	{
		// From Fekete, O'Neil and O'Neil: c sees b and not a, though a has not seen b.
		name:         "read-only anomaly",
		script:       "a scan; b get 2; b put 2 25; b commit; c view; c scan; c commit; a put 1 0; a commit",
		snapshot:     "a [1=10 2=20] commits; b [2=20] commits; c [1=10 2=25] commits; 1=0 2=25",
		serializable: "a [1=10 2=20] conflicts; b [2=20] commits; c [1=10 2=25] commits; 1=10 2=25",
		locking:      "a [1=10 2=20] commits; b [2=20] conflicts; c [1=10 2=20] commits; 1=0 2=20",
	},
}

func TestEveryLevelPreventsEightAnomalies(t *testing.T) { atEachLevel(t, prevented) }

func TestOnlySnapshotAllowsWriteSkew(t *testing.T) { atEachLevel(t, skews) }

func atEachLevel(t *testing.T, anomalies []anomaly) {
	everywhere(t, tiny, func(d *deployment) {
		d.create(stageTable, 0)
		d.resetStage()
		d.spread(stageTable)
		for _, a := range anomalies {
			want := ""
			for _, level := range []struct {
				kivi.Isolation
				name, ending string
			}{{kivi.Snapshot, "Snapshot", a.snapshot}, {kivi.Serializable, "Serializable", a.serializable}, {kivi.Locking, "Locking", a.locking}} {
				want = cmp.Or(level.ending, want)
				d.T.Run(a.name+"/"+level.name, func(t *testing.T) {
					within := *d
					within.T = t
					check.Equal(t, within.interleave(level.Isolation, a.script), want)
				})
			}
		}
	})
}
