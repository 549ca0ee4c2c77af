# Add mesh.yaml to Istio's mesh configuration first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: api
resources: [../common, istio.yaml]
patches:
- patch: |
    apiVersion: apps/v1
    kind: Deployment
    metadata: {name: orders}
    spec:
      template:
        metadata:
          labels: {sidecar.istio.io/inject: "true"}
          annotations:
            # Peers authenticate each other, and probes and scrapes carry no signature.
            traffic.sidecar.istio.io/excludeInboundPorts: "7946,9192"
            traffic.sidecar.istio.io/excludeOutboundPorts: "7946"
