package cgroup

import (
	"math"
	"testing"
	"testing/fstest"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheCPUQuotaIsTheLeastOnTheWayToTheRoot(t *testing.T) {
	const (
		groups, mounts = "proc/self/cgroup", "proc/self/mountinfo"
		unified        = "30 25 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
	)
	for name, c := range map[string]struct {
		files map[string]string
		want  float64
	}{
		"not Linux":       {nil, 0},
		"half a core":     {map[string]string{groups: "0::/\n", mounts: unified, "cg/cpu.max": "50000 100000\n"}, 0.5},
		"no quota":        {map[string]string{groups: "0::/\n", mounts: unified, "cg/cpu.max": "max 100000\n"}, 0},
		"a period of 0":   {map[string]string{groups: "0::/\n", mounts: unified, "cg/cpu.max": "5 0\n"}, 0},
		"outside a mount": {map[string]string{groups: "0::/../other\n", mounts: unified, "cg/cpu.max": "50000 100000\n"}, 0},
		"a parent's is less": {map[string]string{
			groups: "0::/pod/a:b\n", mounts: unified, "cg/pod/cpu.max": "150000 100000\n", "cg/pod/a:b/cpu.max": "400000 100000\n",
		}, 1.5},
		"version 1, mounted at the group": {map[string]string{
			groups:                 "3:cpuset:/\n2:cpu,cpuacct:/docker/x\n0::/\n",
			mounts:                 unified + "31 25 0:27 /docker/x /v\\0401 rw - cgroup cgroup rw,cpu,cpuacct\n32 25 0:28 / /set rw - cgroup cgroup rw,cpuset\n",
			"v 1/cpu.cfs_quota_us": "25000\n", "v 1/cpu.cfs_period_us": "100000\n", "cg/cpu.max": "1 100000\n",
		}, 0.25},
		"version 1, no quota": {map[string]string{
			groups: "1:cpu:/\n", mounts: "31 25 0:27 / /cg rw - cgroup cgroup rw,cpu\n", "cg/cpu.cfs_quota_us": "-1\n", "cg/cpu.cfs_period_us": "100000\n",
		}, 0},
	} {
		root := fstest.MapFS{}
		for file, text := range c.files {
			root[file] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cpuQuota(root); got != c.want {
			t.Errorf("%s: got %v cores, want %v", name, got, c.want)
		}
	}
}

func TestTheBudgetAndTheSoftLimitFitTheContainer(t *testing.T) {
	for limit, want := range map[int64]int64{0: 512, 4096: 512, 512: 224, 32: 16} {
		check.Equal(t, Limits{MemoryBytes: limit << 20}.Budget(512<<20), want<<20)
	}
	check.Equal(t, Limits{}.SoftLimit(0), math.MaxInt64)
	check.Equal(t, Limits{}.SoftLimit(256<<20), 448<<20)
	check.Equal(t, Limits{MemoryBytes: 400 << 20}.SoftLimit(256<<20), 360<<20)
	check.Equal(t, Limits{MemoryBytes: 400 << 20}.SoftLimit(0), 360<<20)
}
