# An example workload with countersign as a native sidecar. Its pods share one
# replay store by gossip. Use it through ../istio or ../envoy, after:
#   kubectl -n api create secret generic countersign-server --from-literal=secret="$(openssl rand -hex 32)"
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [workload.yaml, rbac.yaml]
configMapGenerator:
- {name: countersign, files: [countersign.yaml]}
images:
- {name: countersign, newName: registry.example.com/countersign}
