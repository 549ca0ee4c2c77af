package rig

import (
	"fmt"
	"strings"
	"testing"
)

// GossipConfig returns a replay section for one of some gossiping replicas.
// more holds further settings, each after a comma.
func GossipConfig(own string, peers []string, more string) string {
	return fmt.Sprintf("\nreplay: {clockSkew: 1s, gossip: {listen: %q, peers: [\"%s\"]%s}}\n", own, strings.Join(peers, `", "`), more)
}

// StartGossip starts replicas that share a store by gossip. prepare returns the
// rest of each one's configuration.
func StartGossip(t testing.TB, n int, more string, prepare func(*Server) string) (servers []*Server) {
	peers := make([]string, n)
	for i := range peers {
		peers[i] = Address()
	}
	for _, own := range peers {
		s := NewServer(t)
		s.Configure(t, prepare(s)+GossipConfig(own, peers, more))
		s.Start(t)
		servers = append(servers, s)
	}
	AwaitCluster(t, servers...)
	return servers
}

// AwaitCluster waits until gossiping replicas are ready, see each other and
// nobody else, and are in step.
func AwaitCluster(t testing.TB, servers ...*Server) {
	t.Helper()
	for _, s := range servers {
		s.AwaitReady(t)
		Eventually(t, "a settled cluster", func() bool {
			return s.Metric(t, "countersign_gossip_members") == float64(len(servers)) && s.Metric(t, "countersign_gossip_settled") == 1
		})
	}
}
