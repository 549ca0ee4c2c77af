package replay_test

import (
	"log/slog"
	"testing"

	"github.com/countersign/countersign/internal/replay"
	"github.com/countersign/countersign/internal/replay/replaytest"
)

func TestContract(t *testing.T) {
	replaytest.Run(t, func() []replay.Store {
		m := replay.NewMemory(replaytest.Options, slog.New(slog.DiscardHandler), nil)
		t.Cleanup(func() { m.Close() })
		return []replay.Store{m}
	})
}
