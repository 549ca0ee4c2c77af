apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: api
resources: [../common, networkpolicy.yaml]
configMapGenerator:
- {name: envoy, files: [envoy.yaml]}
patches:
- patch: |
    apiVersion: apps/v1
    kind: Deployment
    metadata: {name: orders}
    spec:
      template:
        spec:
          containers:
          - name: envoy
            image: envoyproxy/envoy:distroless-v1.40.0
            args: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]
            ports: [{name: edge, containerPort: 10000}]
            securityContext:
              runAsUser: 65532
              allowPrivilegeEscalation: false
              readOnlyRootFilesystem: true
              capabilities: {drop: [ALL]}
            volumeMounts: [{name: envoy, mountPath: /etc/envoy, readOnly: true}]
          volumes: [{name: envoy, configMap: {name: envoy}}]
- target: {kind: Service, name: orders}
  patch: |
    - {op: replace, path: /spec/ports/0/targetPort, value: edge}
