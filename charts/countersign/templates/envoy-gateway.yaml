{{- with .Values.envoyGateway }}
{{- if .enabled }}
{{- $name := include "countersign.name" $ }}
{{- $namespace := default $.Release.Namespace .namespace }}
{{- $metadata := include "countersign.metadata" (dict "root" $ "namespace" $namespace) }}
{{- $gateway := dict "group" "gateway.networking.k8s.io" "kind" "Gateway" "name" (required "envoyGateway.gateway must name the Gateway" .gateway) }}
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  {{- $metadata | nindent 2 }}
spec:
  targetRefs:
  {{- range .routes }}
  - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: {{ quote . }}}
  {{- else }}
  - {{ toJson $gateway }}
  {{- end }}
  extAuth:
    grpc:
      backendRefs: [{name: {{ quote $name }}, namespace: {{ quote $.Release.Namespace }}, port: {{ $.Values.service.port }}}]
      backendSettings: {circuitBreaker: {maxParallelRequests: 10000, maxPendingRequests: 10000}}
    bodyToExtAuth: {maxRequestBytes: {{ default 4194304 $.Values.config.maxBodyBytes | int64 }}}
    timeout: {{ default 2 $.Values.checkTimeoutSeconds | mul 1000 }}ms
    failOpen: false
    statusOnError: 503
{{- if .clientTrafficPolicy }}
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: ClientTrafficPolicy
metadata:
  {{- $metadata | nindent 2 }}
spec:
  targetRefs: [{{ toJson $gateway }}]
  headers:
    requestID: PreserveOrGenerate
    # A route with a SecurityPolicy of its own is not checked, and must not pass these on.
    earlyRequestHeaders: {removeOnMatch: [{type: Prefix, value: x-countersign-}]}
  path: {disableMergeSlashes: true, escapedSlashesAction: KeepUnchanged}
{{- end }}
{{- if .patchPolicy }}
{{- if not .listeners }}
{{- fail "envoyGateway.listeners must name the listeners that envoyGateway.patchPolicy is for" }}
{{- end }}
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyPatchPolicy
metadata:
  {{- $metadata | nindent 2 }}
spec:
  targetRef: {{ toJson $gateway }}
  type: JSONPatch
  jsonPatches:
  {{- $filter := printf "$..http_filters[?(@.typed_config.grpc_service.envoy_grpc.cluster_name =~ /^securitypolicy.%s.%s.extauth/)].typed_config" $namespace $name }}
  {{- range $listener := .listeners }}
  {{- range list "with_request_body/pack_as_bytes" "encode_raw_headers" }}
  - type: type.googleapis.com/envoy.config.listener.v3.Listener
    name: {{ printf "%s/%s/%s" $namespace $gateway.name $listener | quote }}
    operation: {op: add, jsonPath: {{ quote $filter }}, path: {{ . }}, value: true}
  {{- end }}
  - type: type.googleapis.com/envoy.config.listener.v3.Listener
    name: {{ printf "%s/%s/%s" $namespace $gateway.name $listener | quote }}
    operation:
      op: add
      jsonPath: '$..filters[?(@.name == "envoy.filters.network.http_connection_manager")].typed_config'
      path: request_id_extension
      value: {{ include "countersign.plainIDs" $ }}
  {{- end }}
{{- end }}
{{- if ne $namespace $.Release.Namespace }}
---
apiVersion: gateway.networking.k8s.io/v1beta1
kind: ReferenceGrant
metadata:
  {{- include "countersign.metadata" (dict "root" $) | nindent 2 }}
spec:
  from: [{group: gateway.envoyproxy.io, kind: SecurityPolicy, namespace: {{ quote $namespace }}}]
  to: [{group: "", kind: Service, name: {{ quote $name }}}]
{{- end }}
{{- end }}
{{- end }}
