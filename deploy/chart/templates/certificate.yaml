{{- $self := list . "controller" }}
{{- $certManager := .Values.controller.certManager }}
{{- if not $certManager.enabled -}}
# The controller fills it. It is here so that uninstalling removes it.
apiVersion: v1
kind: Secret
{{ include "lanemesh.metadata" $self }}
{{- else -}}
apiVersion: cert-manager.io/v1
kind: Certificate
{{ include "lanemesh.metadata" $self }}
spec:
  secretName: lanemesh-controller
  dnsNames: [lanemesh-controller.{{ .Release.Namespace }}.svc]
  issuerRef: {{ $certManager.issuerRef | default (dict "name" "lanemesh-controller") | toJson }}
{{- if not $certManager.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
{{ include "lanemesh.metadata" $self }}
spec:
  selfSigned: {}
{{- end }}
{{- end }}
