package catalog

import (
	"context"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

const layoutPrefix = "layout/"

func (c *Catalog) loadRevision() error {
	stored := c.contents.records[layoutPrefix+layout.HeadKey]
	if stored == nil {
		return nil
	}
	head, err := layout.HeadOf([]layout.Record{{Key: layout.HeadKey, Value: stored}})
	if c.revision = head.Revision; err != nil {
		return errs.Corrupt(c.dir, 0, err)
	}
	return nil
}

// Load implements layout.Records.
func (c *Catalog) Load(_ context.Context, known layout.Revision) (records []layout.Record, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.Err(); errors.Is(err, errClosed) {
		return nil, err
	}
	if c.revision <= known {
		return nil, nil
	}
	err = each(c, layoutPrefix, func(k string, value codec.Raw) { records = append(records, layout.Record{Key: k, Value: value}) })
	return records, err
}

// Swap implements layout.Records.
func (c *Catalog) Swap(_ context.Context, from layout.Revision, records []layout.Record) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.revision != from {
		return layout.ErrStale
	}
	changes := make([]change, len(records))
	for i, r := range records {
		changes[i] = change{layoutPrefix + r.Key, r.Value}
	}
	if err := c.write(changes...); err != nil {
		return err
	}
	return c.loadRevision()
}
