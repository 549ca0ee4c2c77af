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
	hasher Hasher
	table  *Table
	stop   func()
}

// NewMemory returns an empty store, whose metrics go to r unless that is nil.
func NewMemory(o Options, log *slog.Logger, r prometheus.Registerer) *Memory {
	m := &Memory{table: NewTable(o, time.Now(), log)}
	rand.Read(m.hasher[:])
	m.table.Register(r)
	m.stop = m.table.SweepRegularly()
	return m
}

// Claim implements [Store].
func (m *Memory) Claim(_ context.Context, t Token) error {
	now := time.Now()
	if err := t.CheckTime(now, m.table.options.ClockSkew); err != nil {
		return err
	}
	return m.table.Claim(m.hasher.Entry(t, now), now.UnixMilli())
}

// Ready implements [Store].
func (m *Memory) Ready() error { return m.table.Ready(time.Now()) }

// Close implements [Store].
func (m *Memory) Close() error {
	m.stop()
	return nil
}
