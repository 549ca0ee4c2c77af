# The chart with its defaults, in the namespace countersign. Create that, and:
#   kubectl -n countersign create secret generic countersign-server --from-literal=secret="$(openssl rand -hex 32)"
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [countersign.yaml]
images:
- {name: countersign, newName: registry.example.com/countersign}
