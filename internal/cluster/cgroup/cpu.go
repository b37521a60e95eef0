package cgroup

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// cpuQuota returns the least quota, in cores, of this process's control group and those above it, or zero.
func cpuQuota(root fs.FS) (cores float64) {
	group, version1 := cpuGroup(root)
	for line := range strings.Lines(read(root, "/proc/self/mountinfo")) {
		// A line is: id parent device root mount-point options [tags] - type source super-options
		before, after, _ := strings.Cut(line, " - ")
		mount, system := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(system) < 3 || version1 && (system[0] != "cgroup" || !listsCPU(system[2])) || !version1 && system[0] != "cgroup2" {
			continue
		}
		below, inside := strings.CutPrefix(group+"/", strings.TrimSuffix(unescape(mount[3]), "/")+"/")
		if !inside || strings.HasPrefix(below, "../") {
			continue
		}
		for dir := path.Clean("/" + below); ; dir = path.Dir(dir) {
			if quota := quotaIn(root, path.Join(unescape(mount[4]), dir), version1); quota > 0 && (cores == 0 || quota < cores) {
				cores = quota
			}
			if dir == "/" {
				break
			}
		}
	}
	return cores
}

// cpuGroup returns the path of the group that controls the CPU. A group of version 1 takes precedence.
func cpuGroup(root fs.FS) (group string, version1 bool) {
	for line := range strings.Lines(read(root, "/proc/self/cgroup")) {
		// A line is: id:controllers:path
		switch fields := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3); {
		case len(fields) < 3:
		case listsCPU(fields[1]):
			return fields[2], true
		case fields[0] == "0":
			group = fields[2]
		}
	}
	return group, false
}

func listsCPU(controllers string) bool {
	return slices.Contains(strings.Split(controllers, ","), "cpu")
}

// quotaIn returns the quota of one group. It is zero or less if there is none.
func quotaIn(root fs.FS, dir string, version1 bool) float64 {
	fields := strings.Fields(read(root, dir+"/cpu.max"))
	if version1 {
		fields = strings.Fields(read(root, dir+"/cpu.cfs_quota_us") + " " + read(root, dir+"/cpu.cfs_period_us"))
	}
	if len(fields) != 2 {
		return 0
	}
	quota, quotaErr := strconv.ParseInt(fields[0], 10, 64)
	period, periodErr := strconv.ParseInt(fields[1], 10, 64)
	if quotaErr != nil || periodErr != nil || period <= 0 {
		return 0
	}
	return float64(quota) / float64(period)
}

// unescape undoes the kernel's escapes in the paths of a mount.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

// read returns the text of a file at an absolute path, which is empty if it can't be read.
func read(root fs.FS, name string) string {
	data, _ := fs.ReadFile(root, strings.TrimPrefix(path.Clean(name), "/"))
	return string(data)
}
