{{- $name := printf "%s:%s:devices" .Release.Namespace (include "countersign.name" .) }}
{{- $namespaces := list }}
{{- range $scheme, $entry := .Values.config.schemes }}
{{- if dig "devices" "directory" "" $entry }}
{{- fail (printf "config.schemes.%s: a pod keeps no directory; store its devices in kubernetes or redis" $scheme) }}
{{- end }}
{{- if hasKey (default dict $entry.devices) "kubernetes" }}
{{- $namespaces = append $namespaces (required (printf "config.schemes.%s needs devices.kubernetes.namespace" $scheme) $entry.devices.kubernetes.namespace) }}
{{- end }}
{{- end }}
{{- range uniq $namespaces }}
{{- if or $.Values.keys.clusterWide (eq . $.Release.Namespace) (has . $.Values.keys.namespaces) }}
{{- fail (printf "countersign writes Secrets in the devices' namespace %q, so that must not be the release's, nor be watched for client keys" .) }}
{{- end }}
{{- if $.Values.rbac.create }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name | quote }}
  namespace: {{ quote . }}
  labels:
    {{- include "countersign.labels" $ | nindent 4 }}
rules:
- {apiGroups: [""], resources: [secrets], verbs: [get, list, create, update, delete]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name | quote }}
  namespace: {{ quote . }}
  labels:
    {{- include "countersign.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name | quote }}}
subjects:
- {kind: ServiceAccount, name: {{ include "countersign.serviceAccount" $ | quote }}, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
{{- if $.Values.deviceQuota }}
---
apiVersion: v1
kind: ResourceQuota
metadata:
  {{- include "countersign.metadata" (dict "root" $ "suffix" "-devices" "namespace" .) | nindent 2 }}
spec:
  hard: {secrets: {{ int64 $.Values.deviceQuota | quote }}}
{{- end }}
{{- end }}
