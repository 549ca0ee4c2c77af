{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "countersign.metadata" (dict "root" .) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "countersign.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
  # 15008 is the tunnel of Istio's ambient mode, which carries gossip too.
  - ports: [{port: 9191}, {port: 15008}]
    {{- with .Values.networkPolicy.checksFrom }}
    {{- $test := dict "app.kubernetes.io/name" "countersign-test" "app.kubernetes.io/instance" $.Release.Name }}
    {{- $peers := include "countersign.selector" $ | fromYaml }}
    from: {{ concat . (list (dict "podSelector" (dict "matchLabels" $test)) (dict "podSelector" (dict "matchLabels" $peers))) | toJson }}
    {{- end }}
  - ports: [{port: 9192}]
    {{- with .Values.networkPolicy.adminFrom }}
    from: {{ toJson . }}
    {{- end }}
  {{- if eq .Values.replay.store "gossip" }}
  - ports: [{port: 7946}, {port: 7946, protocol: UDP}]
    from:
    - podSelector:
        matchLabels:
          {{- include "countersign.selector" . | nindent 10 }}
  {{- end }}
{{- end }}
