package sqlparse

import "sync"

// cacheBytes bounds the text of the queries that a cache holds.
const cacheBytes = 128 << 10

type cache struct {
	mu    sync.RWMutex
	trees map[string]*Statement
	bytes int
}

func (c *cache) get(sql string) *Statement {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.trees[sql]
}

// put makes room by dropping queries at random. Those in use soon come back.
func (c *cache) put(sql string, s *Statement) {
	if len(sql) > cacheBytes/8 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.trees == nil {
		c.trees = map[string]*Statement{}
	}
	if c.trees[sql] != nil {
		return
	}
	for other := range c.trees {
		if c.bytes+len(sql) <= cacheBytes {
			break
		}
		delete(c.trees, other)
		c.bytes -= len(other)
	}
	c.trees[sql] = s
	c.bytes += len(sql)
}
