package balancer

import (
	"fmt"

	"github.com/dustin/go-humanize"
)

// mergedBytes bounds the result of a merge. It lies far below the size at which anything is split.
const mergedBytes = 16 << 20

// mergeCold joins neighbours that are small and cold.
func (p *planner) mergeCold() {
	spare := func(part *Partition) bool { return part.Cold && !part.fixed() && !p.touched[part.ID] && p.allUp(part) }
	for i := 1; i < len(p.Partitions); i++ {
		left, right := &p.Partitions[i-1], &p.Partitions[i]
		if left.Table != right.Table || left.Bytes+right.Bytes > mergedBytes || !spare(left) || !spare(right) {
			continue
		}
		if owner := p.byID[left.Copies[0]]; owner.steps < stepsPerNode {
			owner.steps++
			p.touched[right.ID] = true
			reason := fmt.Sprintf("it and partition %d are cold, and have only %s together", right.ID, humanize.IBytes(uint64(left.Bytes+right.Bytes)))
			p.add(Action{Kind: Merge, Partition: left.ID, From: owner.ID, Reason: reason})
		}
	}
}
