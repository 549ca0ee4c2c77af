{{- with .Values.istio }}
{{- if .enabled }}
{{- if eq (empty .selector) (empty .gateway) }}
{{- fail "choose the workloads to protect with either istio.selector or istio.gateway" }}
{{- end }}
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  {{- include "countersign.metadata" (dict "root" $ "namespace" .namespace) | nindent 2 }}
spec:
  {{- if .gateway }}
  targetRefs: [{group: gateway.networking.k8s.io, kind: Gateway, name: {{ quote .gateway }}}]
  {{- else }}
  selector: {matchLabels: {{ toJson .selector }}}
  {{- end }}
  action: CUSTOM
  provider: {name: {{ default "countersign" .provider | quote }}}
  rules: [{}]
{{- $gateways := ternary (dict "" .) dict (not (not .ingress)) }}
{{- with .keepIDs }}
{{- if eq (empty .selector) (empty .gateway) }}
{{- fail "choose the gateway that keeps request IDs with either istio.keepIDs.selector or istio.keepIDs.gateway" }}
{{- end }}
{{- $_ := set $gateways "-ids" . }}
{{- end }}
{{- range $suffix, $_ := $gateways }}
---
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata:
  {{- include "countersign.metadata" (dict "root" $ "namespace" .namespace "suffix" $suffix) | nindent 2 }}
spec:
  {{- if .gateway }}
  targetRefs: [{group: gateway.networking.k8s.io, kind: Gateway, name: {{ quote .gateway }}}]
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
          request_id_extension: {{ include "countersign.plainIDs" $ }}
{{- end }}
{{- end }}
{{- end }}
