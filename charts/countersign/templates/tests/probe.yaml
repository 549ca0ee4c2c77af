apiVersion: v1
kind: Pod
metadata:
  name: {{ printf "%s-test" (include "countersign.name" .) | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    app.kubernetes.io/name: countersign-test
    app.kubernetes.io/instance: {{ .Release.Name | quote }}
    sidecar.istio.io/inject: "false"
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  securityContext: {{ toJson .Values.podSecurityContext }}
  {{- with .Values.imagePullSecrets }}
  imagePullSecrets: {{ toJson . }}
  {{- end }}
  containers:
  - name: probe
    image: {{ include "countersign.image" . | quote }}
    imagePullPolicy: {{ .Values.image.pullPolicy }}
    args: [probe, {{ printf "%s:%v" (include "countersign.host" .) .Values.service.port | quote }}]
    securityContext: {{ toJson .Values.securityContext }}
    resources: {requests: {cpu: 10m, memory: 32Mi}, limits: {memory: 64Mi}}
