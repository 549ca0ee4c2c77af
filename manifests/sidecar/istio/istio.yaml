apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: {name: countersign-sidecar}
spec:
  hosts: [countersign.sidecar.local]
  resolution: STATIC
  endpoints: [{address: 127.0.0.1}]
  ports: [{name: grpc, number: 9191, protocol: GRPC}]
---
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {name: orders-countersign}
spec:
  selector:
    matchLabels: {app: orders}
  action: CUSTOM
  provider: {name: countersign-sidecar}
  rules: [{}]
