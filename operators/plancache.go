package operators

import (
	"sync"
	"time"
	"weak"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/binder"
	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

const (
	planCacheBytes = 8 << 20
	// A plan is not cached if it, or its query's text, is larger than these.
	largestPlan, largestPlanText = planCacheBytes / 16, 16 << 10
	// plansPerText lets a query run with a few types of arguments, or a few values of one that its plan fixes, such as a LIMIT.
	plansPerText = 4
)

// cachedPlan is a plan with all that it depends on.
type cachedPlan struct {
	*plan.Template
	tables    []plannedTable
	disabled  plan.RuleSet
	tellsTime bool
	bytes     int
	// read is nil unless the plan has a prepared read.
	read *preparedRead
}

// plannedTable is a table as it was when a plan was made.
type plannedTable struct {
	name   string
	schema *schema.Table
	// If the plan has joins, their order is good for as long as the node keeps the same sample.
	sampled bool
	sample  weak.Pointer[optimizer.Sample]
}

func (c *cachedPlan) arguments(args []value.Value, now func() time.Time) []value.Value {
	if c.tellsTime {
		return binder.WithClock(args, now())
	}
	return args
}

// planCache keeps the plans of recent queries by their text.
type planCache struct {
	mu sync.RWMutex
	// plans has immutable lists, newest first.
	plans map[string][]*cachedPlan
	bytes int
}

func (c *planCache) get(text string) []*cachedPlan {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.plans[text]
}

// put makes room by dropping the plans of texts at random. Those in use soon come back.
func (c *planCache) put(text string, p *cachedPlan) {
	if p.bytes += len(text); p.bytes > largestPlan {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.plans == nil {
		c.plans = map[string][]*cachedPlan{}
	}
	for other, plans := range c.plans {
		if c.bytes+p.bytes <= planCacheBytes {
			break
		}
		delete(c.plans, other)
		for _, dropped := range plans {
			c.bytes -= dropped.bytes
		}
	}
	kept := c.plans[text]
	if len(kept) == plansPerText {
		kept, c.bytes = kept[:plansPerText-1], c.bytes-kept[plansPerText-1].bytes
	}
	c.plans[text], c.bytes = append([]*cachedPlan{p}, kept...), c.bytes+p.bytes
}
