{{- $ownCertificate := not .Values.controller.certManager.enabled -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lanemesh-controller
  labels: {{- include "lanemesh.labels" "controller" | nindent 4 }}
rules:
  - apiGroups: [lanemesh.io]
    resources: [lanegroups, lanes, plugins]
    verbs: [list, watch]
  # It removes the annotation that steers a rollout, and the console edits lanes.
  - apiGroups: [lanemesh.io]
    resources: [lanes]
    verbs: [patch{{ if .Values.console.enabled }}, get, create, delete{{ end }}]
  - apiGroups: [lanemesh.io]
    resources: [lanegroups/status, lanes/status, plugins/status]
    verbs: [patch]
  - apiGroups: ['']
    resources: [services, pods]
    verbs: [list, watch]
  # A sidecar is sized to fit them.
  - apiGroups: ['']
    resources: [limitranges]
    verbs: [list]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: ['']
    resources: [events]
    verbs: [create, patch]
  {{- if $ownCertificate }}
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [lanemesh-controller]
    verbs: [get, list, watch, patch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "lanemesh.metadata" (list . "controller") }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [lanemesh-controller]
    verbs: [get, update]
  - apiGroups: ['']
    resources: [secrets]
    resourceNames: [lanemesh-controller]
    verbs: [get, list, watch{{ if $ownCertificate }}, update{{ end }}]
  {{- if .Values.console.enabled }}
  - apiGroups: ['']
    resources: [secrets]
    resourceNames: [lanemesh-console]
    verbs: [get, patch]
  {{- end }}
  # Kubernetes cannot limit create to one name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  {{- if $ownCertificate }}
  - apiGroups: ['']
    resources: [secrets]
    verbs: [create]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "lanemesh.metadata" (list . "controller") }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: lanemesh-controller }
subjects:
  - { kind: ServiceAccount, name: lanemesh-controller, namespace: {{ .Release.Namespace | quote }} }
