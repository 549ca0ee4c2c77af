{{- if not .Values.serverSecret.existingSecret }}
{{- $name := printf "%s-server" (include "countersign.name" .) }}
{{- $data := dig "data" dict (lookup "v1" "Secret" .Release.Namespace $name) }}
{{- if not (hasKey $data .Values.serverSecret.key) }}
{{- $_ := set $data .Values.serverSecret.key (randAlphaNum 48 | b64enc) }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "countersign.metadata" (dict "root" . "suffix" "-server") | nindent 2 }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
