package cluster

import (
	"syscall"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
)

// Each replica is replaced in turn, and then put back, under requests that race.
func TestTheReleasedBinaryGossipsWithThisOne(t *testing.T) {
	replicas := dial(t, rig.StartGossip(t, 3, "", func(s *rig.Server) string {
		s.Command[0] = rig.Released(t)
		return site
	})...)
	tr := startTraffic(t, replicas)
	for _, binary := range []string{rig.Binary, rig.Released(t)} {
		for _, r := range replicas {
			r.service.Lock()
			r.Stop(syscall.SIGTERM)
			r.Command[0] = binary
			r.restart(t)
			r.AwaitReady(t)
			r.service.Unlock()
			rig.AwaitCluster(t, servers(replicas...)...)
			tr.flow(t)
		}
	}
	tr.wantExact(t, replicas)
}
