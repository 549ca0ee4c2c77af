package cluster

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
)

const onDisk = site + "replay: {clockSkew: 1s, directory: state}"

// inside returns a command that runs a server after a script, in a mount namespace
// of its own. The script starts in the server's folder.
func inside(t *testing.T, s *rig.Server, script string) []string {
	unshare := rig.Tool(t, "unshare")
	if out, err := exec.Command(unshare, "--mount", "true").CombinedOutput(); err != nil {
		rig.Missing(t, "mount namespaces need root: "+string(out))
	}
	return slices.Concat([]string{unshare, "--mount", "sh", "-ec", `cd "$0"; ` + script + `; exec "$@"`, s.Dir}, s.Command)
}

// wantNoStart runs a server that must fail with a message.
func wantNoStart(t *testing.T, s *rig.Server, command []string, message ...string) {
	t.Helper()
	p := rig.Spawn(t, exec.Command(command[0], append(command[1:len(command):len(command)], s.Path("countersign.yaml"))...))
	if rig.Eventually(t, "the exit", p.Exited); p.ProcessState.Success() {
		t.Error("exit status 0")
	}
	rig.Contains(t, p.Output(), append(message, "replay.directory")...)
}

func TestADirectoryOutlivesItsProcess(t *testing.T) {
	r := dial(t, rig.StartServer(t, onDisk))[0]
	var l ledger
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM, syscall.SIGKILL} {
		stop := l.load(t, r, 2)
		waiting := fresh(t, 0)
		r.Stop(signal)
		stop()
		r.restart(t)
		rig.Want(t, r.Probe(t, "/readyz"), 200, "")
		if got := r.Check(waiting); got != rig.Allowed {
			t.Errorf("a request that was signed before the restart: %s", got)
		}
		l.resend(r).wantOnly(t, "replays", "replay")
	}
	l.wantOnce(t)

	wantNoStart(t, r.Server, r.Command, "another process is using "+r.Path("state"))
	r.Stop(syscall.SIGKILL)
	wantNoStart(t, r.Server, inside(t, r.Server, "mount --bind -o ro state state"), "read-only file system")
	rig.OK(t, os.Truncate(r.Path("state/replay.table"), 10_000))
	wantNoStart(t, r.Server, r.Command, "state/replay.table", "torn or damaged")
}

func TestACrashOfTheMachineRaisesTheHorizon(t *testing.T) {
	r := dial(t, rig.StartServer(t, onDisk))[0]
	accept(t, 10, r)
	saved := rig.Must(os.ReadFile(r.Path("state/replay.table")))
	var l ledger
	l.load(t, r, 1)()
	r.Stop(syscall.SIGKILL)

	rig.OK(t, os.WriteFile(r.Path("state/replay.table"), saved, 0o600)) // the rest never reached the disk
	r.Write(t, "boot_id", "3f2c1d9e-0000-4000-8000-5a5a5a5a5a5a\n")
	r.Command = inside(t, r.Server, "mount --bind boot_id /proc/sys/kernel/random/boot_id")
	r.restart(t)
	r.Await(t, "the machine went down")
	r.AwaitReady(t)
	l.resend(r).wantOnly(t, "replays", "unavailable")
	accept(t, 10, r)
}

func TestAFullDiskRefusesUntilThereIsRoom(t *testing.T) {
	s := rig.NewServer(t)
	s.Configure(t, onDisk)
	wantNoStart(t, s, inside(t, s, "mkdir state; mount -t tmpfs -o size=64k state state"), "no space left on device")

	s.Command = inside(t, s, "mount -t tmpfs -o size=4m state state; head -c 3700k /dev/zero > state/ballast")
	s.Start(t)
	s.AwaitReady(t)
	r := dial(t, s)[0]
	var l ledger
	stop := l.load(t, r, 2)
	s.Await(t, "requests are refused until the replay table can be written")
	stop()
	refused := fresh(t, 0)
	if got := r.Check(refused); got != "unavailable" {
		t.Errorf("on a full disk: %s", got)
	}
	rig.Contains(t, rig.Want(t, s.Probe(t, "/readyz"), 503, "").Body, "no space left on device")

	rig.OK(t, os.Remove(fmt.Sprintf("/proc/%d/root%s", s.Process.Process.Pid, s.Path("state/ballast"))))
	s.AwaitReady(t)
	if got := r.Check(refused); got != rig.Allowed {
		t.Errorf("the refused request, sent again: %s", got)
	}
	l.resend(r).wantOnly(t, "replays", "replay")
}

func TestDirectoriesOutliveAllGossipingReplicas(t *testing.T) {
	peers := []string{rig.Address(), rig.Address()}
	var replicas []*replica
	for _, own := range peers {
		s := rig.NewServer(t)
		s.Configure(t, site+fmt.Sprintf("replay: {clockSkew: 1s, directory: state, gossip: {listen: %q, peers: [%q, %q]}}", own, peers[0], peers[1]))
		s.Start(t)
		replicas = append(replicas, dial(t, s)...)
	}
	rig.AwaitCluster(t, servers(replicas...)...)
	checks := accept(t, 1000, replicas...)
	for _, r := range replicas {
		r.Stop(syscall.SIGKILL)
	}
	rig.OK(t, os.RemoveAll(replicas[1].Path("state")))
	for _, r := range replicas {
		r.Write(t, "server.secret", rig.Secret+rig.Secret) // the entries outlive that too
		r.restart(t)
	}
	rig.AwaitCluster(t, servers(replicas...)...)
	replay(checks, replicas...).wantOnly(t, "replays", "replay")
}
