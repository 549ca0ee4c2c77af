{{- if not .Values.serverSecret.existingSecret }}
{{- $name := printf "%s-server" (include "countersign.name" .) }}
{{- $data := dict }}
{{- $existing := dig "data" dict (lookup "v1" "Secret" .Release.Namespace $name) }}
{{- range append (default list .Values.serverSecret.otherKeys) .Values.serverSecret.key }}
{{- $_ := set $data . (get $existing . | default (randAlphaNum 48 | b64enc)) }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "countersign.metadata" (dict "root" . "suffix" "-server") | nindent 2 }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
