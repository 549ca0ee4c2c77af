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
			r.restart(t)
			r.AwaitReady(t)
			r.service.Unlock()
		}
		tr.flow(t)
		tr.wantExact(t, replicas)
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
	checks := accept(t, 100, member)
	stranger := newcomer(t, member, "x", "")
	stranger.Await(t, "has the same secret")
	rig.Contains(t, rig.Want(t, stranger.Probe(t, "/readyz"), 503, "").Body, "cannot be joined", "has the same secret")
	replay(checks, stranger).wantOnly(t, "replays", "unavailable")
	if member.Metric(t, "countersign_gossip_members") != 1 || stranger.Metric(t, "countersign_replay_entries") != 0 {
		t.Errorf("the two have met: %s", member.Output())
	}
	accept(t, 10, member)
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
	rig.Want(t, rig.Send(t, rig.HTTP1, used), 503, schemes.Unavailable)
}
