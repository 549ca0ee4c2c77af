package kube

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/countersign/countersign/e2e/rig"
	"github.com/countersign/countersign/internal/testfiles"
	"github.com/countersign/countersign/internal/testredis"
)

var update = flag.Bool("update", false, "rewrite the generated files")

func render(t testing.TB, flags string) string {
	t.Helper()
	return rig.Run(t, "", tool(t, "helm"), append([]string{"template", "countersign", chart, "-n", "countersign"}, strings.Fields(flags)...)...)
}

func attach(t testing.TB, flags string) string {
	return rig.Run(t, "", rig.Binary, append([]string{"attach"}, strings.Fields(flags)...)...)
}

type object = map[string]any

// objects returns the documents of a manifest by kind, without their labels.
func objects(t testing.TB, manifest string) (all []object) {
	for decoder := yaml.NewDecoder(strings.NewReader(manifest)); ; {
		var o object
		err := decoder.Decode(&o)
		if errors.Is(err, io.EOF) {
			slices.SortStableFunc(all, func(a, b object) int { return cmp.Compare(fmt.Sprint(a["kind"]), fmt.Sprint(b["kind"])) })
			return all
		}
		if rig.OK(t, err); o != nil {
			metadata, _ := o["metadata"].(object)
			delete(metadata, "labels")
			all = append(all, o)
		}
	}
}

func TestTheChartRefusesWhatCannotWork(t *testing.T) {
	rig.Run(t, "", tool(t, "helm"), "lint", "--strict", chart)
	for values, want := range map[string]string{
		"replay.store=memory": "share no replay store",
		"replay.store=memory,replicaCount=1,autoscaling.enabled=true": "share no replay store",
		"replay.store=redis":                                       "needs replay.redis.url",
		"replay.redis.url=redis://h":                               "set replay.store=redis",
		"istio.enabled=true":                                       "istio.selector",
		"envoyGateway.enabled=true":                                "envoyGateway.gateway",
		"config.schemes.a.type=request-id":                         "needs config.routes",
		"config.schemes.a.type=request-id,config.schemes.a.id=any": "'id' not allowed",
		"config.routes[0].pathprefix=/":                            "'pathprefix' not allowed",
		"config.routes[0].accept[0]=signed":                        "not under config.schemes",
		"config.schemes.a.type=dreiattest,config.schemes.a.devices.kubernetes.context=c,config.routes[0].accept[0]=a": "needs devices.kubernetes.namespace",
		"envoyGateway.enabled=true,envoyGateway.gateway=g,envoyGateway.listeners=null":                                "must name the listeners",
		"resources.limits.memory=500m": "write it as 512Mi",
		"replay.capacity=10000000":     "does not fit",
		"config.shutdown.delay=1m":     "shorter than terminationGracePeriodSeconds",
		"serverSecret.otherKeys={}":    "otherKeys",
		"istio.provider=My_Provider":   "provider",
		"fullnameOverride=a.b":         "cannot name a Service",
		"replicas=3":                   "'replicas' not allowed",
	} {
		out, err := exec.Command(tool(t, "helm"), "template", chart, "--set", values).CombinedOutput()
		if err == nil || !strings.Contains(string(out), want) {
			t.Errorf("%s: want %q, got %.300s", values, want, out)
		}
	}
	render(t, "--set replay.store=memory,replicaCount=1")
}

func TestGossipsPortJoinsThoseThatIstioLeavesAlone(t *testing.T) {
	rig.Contains(t, render(t, `--set-string podAnnotations.traffic\.sidecar\.istio\.io/excludeOutboundPorts=6379`),
		`excludeInboundPorts: "7946"`, "excludeOutboundPorts: 6379,7946")
}

// Helm takes null for "remove this value", default and all.
func TestEveryValueMayBeNullOrIsAskedFor(t *testing.T) {
	const all = "istio.enabled=true,istio.selector.a=b,envoyGateway.enabled=true,envoyGateway.gateway=g,monitoring.alerts=true,monitoring.dashboard=true"
	broken := regexp.MustCompile(`nil pointer|wrong type|interface conversion|reflect|<nil>|maxRequestBytes: 0|timeout: 0|: [,}]`)
	var try func(prefix string, values object)
	try = func(prefix string, values object) {
		for name, value := range values {
			out, _ := exec.Command(tool(t, "helm"), "template", chart, "--set", all, "--set", prefix+name+"=null").CombinedOutput()
			if fault := broken.Find(out); fault != nil || len(out) == 0 {
				t.Errorf("%s%s=null gives %q", prefix, name, fault)
			}
			if inner, ok := value.(object); ok {
				try(prefix+name+".", inner)
			}
		}
	}
	try("", objects(t, string(rig.Must(os.ReadFile(filepath.Join(chart, "values.yaml")))))[0])
}

func TestAttachPrintsWhatTheChartMakes(t *testing.T) {
	for command, values := range map[string]string{
		"istio -n api --selector app=orders":          "istio.enabled=true,istio.namespace=api,istio.selector.app=orders -s templates/istio.yaml",
		"istio -n countersign --gateway gw --ingress": "istio.enabled=true,istio.gateway=gw,istio.ingress=true -s templates/istio.yaml",
		"envoy-gateway -n countersign":                "envoyGateway.enabled=true,envoyGateway.gateway=eg -s templates/envoy-gateway.yaml",
		"envoy-gateway -n e --route a --listener x,y": "envoyGateway.enabled=true,envoyGateway.gateway=eg,envoyGateway.namespace=e,envoyGateway.routes={a},envoyGateway.listeners={x,y} -s templates/envoy-gateway.yaml",
	} {
		if printed, made := objects(t, attach(t, command+" --name countersign")), objects(t, render(t, "--set "+values)); len(made) == 0 || !reflect.DeepEqual(printed, made) {
			t.Errorf("%s:\n%v\n%v", command, printed, made)
		}
	}
	notes := rig.Run(t, "", tool(t, "helm"), "install", "countersign", chart, "-n", "countersign", "--dry-run=client")
	rig.Contains(t, strings.ReplaceAll(notes, "\n  ", "\n"), attach(t, "istio --mesh"))
}

func TestTheChartKeepsIDsAtAGatewayThatDoesNotCheck(t *testing.T) {
	made := objects(t, render(t, "--set istio.enabled=true,istio.selector.a=b,istio.keepIDs.namespace=gw,istio.keepIDs.selector.c=d -s templates/istio.yaml"))
	if printed := objects(t, attach(t, "istio -n gw --selector c=d --keep-ids --name countersign-ids")); len(made) != 2 || !reflect.DeepEqual(printed, made[1:]) {
		t.Errorf("%v\n%v", printed, made)
	}
}

func TestASecondTargetDoesNotReplaceTheFirst(t *testing.T) {
	guards := map[string]string{}
	for _, command := range []string{
		"istio --selector app=a", "istio --selector app=b", "istio --selector app=a,tier=x", "istio --selector app=A", "istio --gateway app-a",
		"istio --selector " + strings.Repeat("k", 60) + "=a", "istio --selector " + strings.Repeat("k", 60) + "=b",
		"envoy-gateway --gateway a", "envoy-gateway --gateway b", "envoy-gateway --gateway a --route b", "envoy-gateway --gateway a-b",
	} {
		for _, o := range objects(t, attach(t, command)) {
			name := dig(o, "metadata", "name").(string)
			if !regexp.MustCompile(`^[a-z0-9][-a-z0-9]{0,61}[a-z0-9]$`).MatchString(name) {
				t.Errorf("%s: %q is no DNS label", command, name)
			}
			if id, spec := fmt.Sprint(o["kind"], name), fmt.Sprint(o["spec"]); cmp.Or(guards[id], spec) != spec {
				t.Errorf("%s replaces another's %s", command, id)
			} else {
				guards[id] = spec
			}
		}
	}
}

func TestTheGeneratedManifestsAreCurrent(t *testing.T) {
	const header = "# Generated by make generate; do not edit.\n"
	for name, want := range map[string]string{
		"central/countersign.yaml": render(t, "--skip-tests --set serverSecret.existingSecret=countersign-server"),
		"sidecar/envoy/envoy.yaml": attach(t, "envoy --listen 0.0.0.0:10000"),
	} {
		path := filepath.Join(rig.Root(), "manifests", name)
		if *update {
			rig.OK(t, os.WriteFile(path, []byte(header+want), 0o644)) //nolint:gosec // a file of the repository
		}
		if got, _ := os.ReadFile(path); string(got) != header+want {
			t.Errorf("manifests/%s is out of date; run make generate", name)
		}
	}
}

func TestAlertsAndDashboardAreValidAndUseRealMetrics(t *testing.T) {
	made := objects(t, render(t, "--set monitoring.alerts=true,monitoring.dashboard=true -s templates/monitoring.yaml"))
	rules := made[1]["spec"].(object)
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	rig.OK(t, yaml.Unmarshal([]byte(made[0]["data"].(object)["countersign.json"].(string)), &dashboard))
	var queries []any
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, object{"record": fmt.Sprint("panel", len(queries)), "expr": strings.ReplaceAll(target.Expr, "$__rate_interval", "1m")})
		}
	}
	rules["groups"] = append(rules["groups"].([]any), object{"name": "dashboard", "rules": queries})
	text := rig.Must(yaml.Marshal(rules))
	rig.Run(t, "", rig.Tool(t, "promtool"), "check", "rules", testfiles.Write(t, t.TempDir(), "rules.yaml", text))

	const public = "routes: [{public: true}]"
	gossip := rig.StartGossip(t, 1, "", func(*rig.Server) string { return public })[0]
	rig.Dial(t, gossip.Listen).Check(&rig.Check{})
	redis := rig.StartServer(t, public+"\nreplay: {clockSkew: 0s, redis: {url: "+testredis.Start(t).URL()+"}}")
	rig.Contains(t, gossip.Probe(t, "/metrics").Body+redis.Probe(t, "/metrics").Body, regexp.MustCompile(`countersign_\w+`).FindAllString(string(text), -1)...)
}
