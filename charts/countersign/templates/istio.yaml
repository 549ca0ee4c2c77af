{{- with .Values.istio }}
{{- if .enabled }}
{{- if eq (empty .selector) (empty .gateway) }}
{{- fail "choose the workloads to protect with either istio.selector or istio.gateway" }}
{{- end }}
{{- $targets := list (dict "group" "gateway.networking.k8s.io" "kind" "Gateway" "name" .gateway) | toJson }}
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  {{- include "countersign.metadata" (dict "root" $ "namespace" .namespace) | nindent 2 }}
spec:
  {{- if .gateway }}
  targetRefs: {{ $targets }}
  {{- else }}
  selector: {matchLabels: {{ toJson .selector }}}
  {{- end }}
  action: CUSTOM
  provider: {name: {{ default "countersign" .provider | quote }}}
  rules: [{}]
{{- if .ingress }}
---
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata:
  {{- include "countersign.metadata" (dict "root" $ "namespace" .namespace) | nindent 2 }}
spec:
  {{- if .gateway }}
  targetRefs: {{ $targets }}
  {{- else }}
  workloadSelector: {labels: {{ toJson .selector }}}
  {{- end }}
  configPatches:
  - applyTo: NETWORK_FILTER
    match:
      context: GATEWAY
      listener: {filterChain: {filter: {name: envoy.filters.network.http_connection_manager}}}
    patch:
      operation: MERGE
      value:
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          preserve_external_request_id: true
{{- end }}
{{- end }}
{{- end }}
