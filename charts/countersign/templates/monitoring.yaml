{{- $name := include "countersign.name" . }}
{{- $labels := merge (include "countersign.labels" . | fromYaml) (default dict .Values.monitoring.labels) }}
{{- if .Values.monitoring.serviceMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {name: {{ quote $name }}, namespace: {{ quote .Release.Namespace }}, labels: {{ toJson $labels }}}
spec:
  selector:
    matchLabels:
      {{- include "countersign.selector" . | nindent 6 }}
  endpoints: [{port: http-admin}]
{{- end }}
{{- if .Values.monitoring.alerts }}
{{- $ours := printf "namespace=%q,job=%q" .Release.Namespace $name }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {name: {{ quote $name }}, namespace: {{ quote .Release.Namespace }}, labels: {{ toJson $labels }}}
spec:
  groups:
  - name: countersign
    rules:
    {{- .Files.Get "files/alerts.yaml" | replace "OURS" $ours | trim | nindent 4 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ printf "%s-dashboard" $name | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{ merge (dict "grafana_dashboard" "1") $labels | toJson }}
data:
  countersign.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}
