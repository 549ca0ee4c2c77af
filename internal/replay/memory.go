package replay

import (
	"context"
	"crypto/rand"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Memory is the [Store] of a single replica.
type Memory struct {
	table *Table
	now   func() time.Time
}

// OpenMemory returns a store whose metrics go to r, unless that is nil.
func OpenMemory(o Options, log *slog.Logger, r prometheus.Registerer) (*Memory, error) {
	table, err := OpenTable(o, false, time.Now, log, r)
	if err != nil {
		return nil, err
	}
	return NewMemory(table, time.Now), nil
}

// NewMemory returns the store of a table, with a clock of its own.
func NewMemory(table *Table, now func() time.Time) *Memory {
	if table.Hashers() == nil {
		var h Hasher
		rand.Read(h[:])
		table.Learn(h)
	}
	return &Memory{table, now}
}

// Claim implements [Store].
func (m *Memory) Claim(_ context.Context, t Token) error {
	now := m.now()
	e, err := m.table.Check(t, now)
	if err != nil {
		return err
	}
	return m.table.Claim(e, now)
}

// Release implements [Store].
func (m *Memory) Release(t Token) {
	now := m.now()
	m.table.Release(m.table.Hashers()[0].Entry(t, now), now)
}

// Ready implements [Store].
func (m *Memory) Ready() error { return m.table.Ready(m.now()) }

// Close implements [Store].
func (m *Memory) Close() error { return m.table.Close() }
