package cluster

import (
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
)

// cabled makes two network namespaces with a cable between them, whose ends have
// the given addresses. It returns their names, and a way to run ip.
func cabled(t *testing.T, leftAddress, rightAddress string) (left, right string, ip func(args ...string)) {
	tool := rig.Tool(t, "ip")
	ip = func(args ...string) { rig.Run(t, "", tool, args...) }
	left, right = fmt.Sprint("countersign-l", os.Getpid()), fmt.Sprint("countersign-r", os.Getpid())
	for _, side := range []string{left, right} {
		if out, err := exec.Command(tool, "netns", "add", side).CombinedOutput(); err != nil {
			rig.Missing(t, "network namespaces need root: "+string(out))
		}
		t.Cleanup(func() { _ = exec.Command(tool, "netns", "delete", side).Run() })
	}
	ip("-n", left, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", right)
	for side, address := range map[string]string{left: leftAddress, right: rightAddress} {
		ip("-n", side, "address", "add", address, "dev", "cable")
		ip("-n", side, "link", "set", "cable", "up")
		ip("-n", side, "link", "set", "lo", "up")
	}
	return left, right, ip
}

// newServerIn prepares a server in a network namespace.
func newServerIn(t *testing.T, namespace string) *rig.Server {
	s := rig.NewServer(t)
	s.Listen, s.Admin, s.Command = rig.Socket(t), rig.Socket(t), append([]string{rig.Tool(t, "ip"), "netns", "exec", namespace}, s.Command...)
	return s
}

// TestAfterASplitBothSidesKnowAllTokens puts two replicas in one network
// namespace and a third in another, and pulls the cable between them.
func TestAfterASplitBothSidesKnowAllTokens(t *testing.T) {
	left, right, ip := cabled(t, "192.0.2.1/24", "192.0.2.2/24")
	peers := []string{"192.0.2.1:7946", "192.0.2.1:7947", "192.0.2.2:7946"}
	var all []*rig.Server
	for i, side := range []string{left, left, right} {
		s := newServerIn(t, side)
		// As in a pod, it listens everywhere and finds its own address.
		s.Configure(t, site+rig.GossipConfig("0.0.0.0"+peers[i][len("192.0.2.1"):], peers, ""))
		s.Start(t)
		all = append(all, s)
	}
	rig.AwaitCluster(t, all...)
	replicas := dial(t, all...)
	checks := accept(t, 1000, replicas...)

	ip("-n", right, "link", "set", "cable", "down")
	checks = append(checks, accept(t, 1000, replicas...)...) // before anyone has noticed
	rig.AwaitCluster(t, all[:2]...)
	rig.AwaitCluster(t, all[2])
	checks = append(checks, accept(t, 1000, replicas...)...)
	if winners := race(fresh(t, 0), replicas, new(tally)); winners != 2 {
		t.Errorf("during the split a race has %d winners, want one on each side", winners)
	}

	ip("-n", right, "link", "set", "cable", "up")
	rig.AwaitCluster(t, all...)
	for _, r := range replicas {
		if n := r.Metric(t, "countersign_replay_entries"); n != float64(len(checks)+1) {
			t.Errorf("a replica knows %v of %d tokens", n, len(checks)+1)
		}
		replay(checks, r).wantOnly(t, "replays", "replay")
	}
}
