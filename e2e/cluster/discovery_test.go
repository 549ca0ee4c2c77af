package cluster

import (
	"os"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
)

// Two pods of an IPv6 cluster with Istio, which gives each the address ::6. They
// have no name server, so a name that is not in their hosts file does not exist.
func TestPodsFindEachOtherOnceTheirNameIsKnown(t *testing.T) {
	left, right, ip := cabled(t, "2001:db8::1/64", "2001:db8::2/64")
	start := func(namespace, hosts string) *replica {
		ip("-n", namespace, "address", "add", "::6/128", "dev", "lo")
		s := newServerIn(t, namespace)
		s.Write(t, "hosts", hosts)
		s.Write(t, "nsswitch.conf", "hosts: files\n")
		s.Command = inside(t, s, "mount --bind hosts /etc/hosts; mount --bind nsswitch.conf /etc/nsswitch.conf")
		s.Configure(t, site+rig.GossipConfig("[::]:7946", []string{"peers.test:7946"}, ", expectSelf: true"))
		s.Start(t)
		return dial(t, s)[0]
	}
	const first, second = "2001:db8::1 peers.test\n", "2001:db8::2 peers.test\n"
	a := start(left, first)
	a.AwaitReady(t)
	rig.Contains(t, a.Output(), `"address":"[2001:db8::1]:7946"`)
	checks := accept(t, 20, a)

	b := start(right, "")
	b.Await(t, "the answer is stale") // which it logs only when a lone replica would have begun
	rig.Contains(t, rig.Want(t, b.Probe(t, "/readyz"), 503, "").Body, "do not include this replica's own, [2001:db8::2]:7946")
	replay(checks, b).wantOnly(t, "replays", "unavailable")

	rig.OK(t, os.WriteFile(b.Path("hosts"), []byte(first+second), 0o600))
	rig.AwaitCluster(t, a.Server, b.Server)
	replay(checks, b).wantOnly(t, "replays", "replay")
}
