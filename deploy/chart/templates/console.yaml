{{- if .Values.console.enabled }}
{{- $self := list . "console" -}}
# The controller puts a random token in it, unless it finds one there.
apiVersion: v1
kind: Secret
{{ include "lanemesh.metadata" $self }}
---
apiVersion: v1
kind: Service
{{ include "lanemesh.metadata" $self }}
spec:
  selector: {{- include "lanemesh.labels" "controller" | nindent 4 }}
  # Each replica keeps its own charts.
  sessionAffinity: ClientIP
  ports:
    - { name: http, port: 15080, targetPort: console }
{{- end }}
