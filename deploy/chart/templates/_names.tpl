{{/* The labels of one component, whose name is the argument. A cluster has one installation, so names are fixed. */}}
{{- define "lanemesh.labels" -}}
app.kubernetes.io/name: lanemesh-{{ . }}
app.kubernetes.io/part-of: lanemesh
{{- end }}

{{/* Takes a list: the root context, and the component's name. */}}
{{- define "lanemesh.metadata" -}}
metadata:
  name: lanemesh-{{ index . 1 }}
  namespace: {{ (index . 0).Release.Namespace | quote }}
  labels: {{- include "lanemesh.labels" (index . 1) | nindent 4 }}
{{- end }}

{{- define "lanemesh.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "lanemesh.store" -}}
{{- if .Values.store.url -}}
{{ .Values.store.url }}
{{- else if .Values.nacos.enabled -}}
nacos://lanemesh-nacos.{{ .Release.Namespace }}.svc:8848
{{- else -}}
{{ fail "set store.url to your Nacos, such as nacos://nacos.infra.svc:8848, or nacos.enabled=true for a first try" }}
{{- end -}}
{{- end }}

{{- define "lanemesh.otlpEndpoint" -}}
{{- if .Values.tracing.endpoint -}}
{{ .Values.tracing.endpoint }}
{{- else if .Values.jaeger.enabled -}}
http://lanemesh-jaeger.{{ .Release.Namespace }}.svc:4318
{{- end -}}
{{- end }}
