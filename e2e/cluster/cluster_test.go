package cluster

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
	"github.com/countersign/countersign/schemes"
)

func forEachStore(t *testing.T, test func(t *testing.T, replicas []*replica)) {
	t.Run("gossip", func(t *testing.T) { test(t, startGossip(t, 3, "")) })
	t.Run("redis", func(t *testing.T) {
		replicas, _ := startRedis(t, 3)
		test(t, replicas)
	})
}

func TestEveryRaceHasOneWinner(t *testing.T) {
	forEachStore(t, func(t *testing.T, replicas []*replica) {
		var winners, losers tally
		rig.Each(100_000, 32, func(i int) { winners.add(fmt.Sprint(race(fresh(t, i), replicas, &losers))) })
		winners.wantOnly(t, "winners", "1")
		losers.wantOnly(t, "losers", "replay")
	})
}

func TestARollingRestartLetsInNoReplayAndFailsNoRequest(t *testing.T) {
	forEachStore(t, func(t *testing.T, replicas []*replica) {
		tr := startTraffic(t, replicas)
		for _, r := range replicas {
			r.service.Lock()
			if status := r.Stop(syscall.SIGTERM); status != 0 {
				t.Errorf("exit status %d", status)
			}
			r.Start(t)
			r.AwaitReady(t)
			r.Checker = rig.Dial(t, r.Listen)
			r.service.Unlock()
		}
		tr.flow(t)
		tr.wantExact(t, replicas)
	})
}

func TestAfterAKillFreshRequestsPass(t *testing.T) {
	forEachStore(t, func(t *testing.T, replicas []*replica) {
		victim, survivors := replicas[0], replicas[1:]
		// The victim is accepting requests at the moment when it dies.
		acknowledged := make(chan *rig.Check, 1_000_000)
		go func() {
			defer close(acknowledged)
			rig.Each(16, 16, func(int) {
				for i := range cap(acknowledged) / 16 {
					check := fresh(t, i)
					if victim.Check(check) != rig.Allowed {
						return
					}
					acknowledged <- check
				}
			})
		}()
		tr := startTraffic(t, survivors)
		victim.Stop(syscall.SIGKILL)
		var checks []*rig.Check
		for check := range acknowledged {
			checks = append(checks, check)
		}
		tr.flow(t)
		tr.stop()
		if tr.winners.n["0"] > 0 {
			t.Errorf("fresh requests failed: %v, %v", tr.winners.n, tr.refusals.n)
		}

		letIn := tr.winners.n["2"] + replay(tr.accepted, survivors...).n[rig.Allowed] + replay(checks, survivors...).n[rig.Allowed]
		t.Logf("replays let in: %d, of %d requests that the victim accepted and %d that the others did", letIn, len(checks), len(tr.accepted))
		if exact := strings.HasSuffix(t.Name(), "redis"); letIn > len(checks)/10 || exact && letIn > 0 {
			t.Error("too many")
		}
	})
}

// newcomer starts one more replica, which is told of one member.
func newcomer(t *testing.T, of *replica, secret, more string) *replica {
	config := string(rig.Must(os.ReadFile(of.Path("countersign.yaml"))))
	_, rest, _ := strings.Cut(config, `gossip: {listen: "`)
	address, _, _ := strings.Cut(rest, `"`)
	s := rig.NewServer(t)
	s.Write(t, "server.secret", strings.Repeat(secret, 32))
	s.Configure(t, site+rig.GossipConfig(rig.Address(), []string{strings.Replace(address, "127.0.0.1", "localhost", 1)}, more))
	s.Start(t)
	return dial(t, s)[0]
}

func TestALateJoinerRefusesAllThatCameBefore(t *testing.T) {
	const alone = ", confirm: false" // so that it cannot ask the others
	replicas := startGossip(t, 2, alone)
	checks := accept(t, 20_000, replicas...)
	late := newcomer(t, replicas[0], "s", alone)
	if early := replay(checks[:200], late); early.n[rig.Allowed] > 0 {
		t.Errorf("before it was ready: %v", early.n)
	}
	late.AwaitReady(t)
	for _, r := range replicas {
		r.Stop(syscall.SIGKILL)
	}
	replay(checks, late).wantOnly(t, "replays", "replay")
}

func TestAPeerWithTheWrongSecretStaysOut(t *testing.T) {
	member := startGossip(t, 1, "")[0]
	accept(t, 100, member)
	stranger := newcomer(t, member, "x", "")
	stranger.Await(t, "has the same secret")
	stranger.AwaitReady(t)
	accept(t, 10, stranger)
	for r, entries := range map[*replica]float64{member: 100, stranger: 10} {
		if r.Metric(t, "countersign_gossip_members") != 1 || r.Metric(t, "countersign_replay_entries") != entries {
			t.Errorf("the two have met: %s", r.Output())
		}
	}
}

func TestTheSecretRotatesUnderLoad(t *testing.T) {
	replicas := startGossip(t, 3, "")
	tr := startTraffic(t, replicas)
	for _, step := range []string{
		"otherSecretFiles: [new.secret]", "secretFile: new.secret\notherSecretFiles: [server.secret]", "secretFile: new.secret",
	} {
		for _, r := range replicas {
			_, store, _ := strings.Cut(string(rig.Must(os.ReadFile(r.Path("countersign.yaml")))), "\nreplay:")
			store, _, _ = strings.Cut(store, "\n")
			reloads := r.Metric(t, "countersign_reloads_total", `result="ok"`)
			r.Write(t, "new.secret", strings.Repeat("n", 32))
			r.Configure(t, site+"replay:"+store+"\n"+step)
			rig.Eventually(t, "the reload", func() bool { return r.Metric(t, "countersign_reloads_total", `result="ok"`) > reloads })
		}
		tr.flow(t)
	}
	late := newcomer(t, replicas[0], "n", "")
	rig.AwaitCluster(t, servers(append(replicas, late)...)...)
	tr.wantExact(t, []*replica{late})
}

func TestAFrozenPeerIsPassedOverAndCatchesUp(t *testing.T) {
	replicas := startGossip(t, 3, "")
	frozen := replicas[2]
	rig.OK(t, frozen.Process.Process.Signal(syscall.SIGSTOP))
	checks := accept(t, 5000, replicas[:2]...)
	if replicas[0].Metric(t, "countersign_gossip_fallbacks_total") == 0 {
		t.Error("no fallback was counted")
	}
	rig.OK(t, frozen.Process.Process.Signal(syscall.SIGCONT))
	replay(checks, frozen).wantOnly(t, "replays, as it wakes", "replay")
	rig.AwaitCluster(t, servers(replicas...)...)
}

func TestWithoutRedisEnvoyAnswers503(t *testing.T) {
	replicas, redis := startRedis(t, 1)
	edge := rig.StartEdge(t, replicas[0].Server, rig.EdgeOptions{Edits: []string{"failure_mode_allow: false", "failure_mode_allow: true"}})
	used := rig.Sign(t, "GET", edge.URL+"/timed", "")
	rig.Want(t, rig.Send(t, rig.HTTP1, used), 200, "")
	redis.Stop(syscall.SIGKILL)
	rig.Want(t, rig.Send(t, rig.HTTP1, rig.Sign(t, "GET", edge.URL, "")), 503, schemes.Unavailable)

	redis.Restart(t)
	replicas[0].Await(t, "flushed, restarted or failed over")
	rig.Eventually(t, "recovery", func() bool { return rig.Send(t, rig.HTTP1, rig.Sign(t, "GET", edge.URL+"/timed", "")).Status == 200 })
	rig.Want(t, rig.Send(t, rig.HTTP1, used), 401, schemes.Stale)
}
