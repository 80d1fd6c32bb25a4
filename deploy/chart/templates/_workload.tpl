{{/* A Deployment, up to its pod's containers. Takes a list: the root context, the component's name and its values. */}}
{{- define "lanemesh.deployment" -}}
{{- $name := index . 1 }}
{{- $values := index . 2 -}}
apiVersion: apps/v1
kind: Deployment
{{ include "lanemesh.metadata" . }}
spec:
  replicas: {{ $values.replicas }}
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels: {{- include "lanemesh.labels" $name | nindent 6 }}
  template:
    metadata:
      labels: {{- include "lanemesh.labels" $name | nindent 8 }}
        lanemesh.io/inject: disabled
      {{- with $values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "lanemesh.podFields" . | nindent 6 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "lanemesh.labels" $name | nindent 14 }}
{{- end }}

{{/* What the spec of each of Lanemesh's own pods has. Takes the same list. */}}
{{- define "lanemesh.podFields" -}}
{{- $values := index . 2 }}
{{- /* The variables that Kubernetes makes for these Services would start with LANEMESH_, as flags do. */ -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 1337
  runAsGroup: 1337
  seccompProfile: { type: RuntimeDefault }
{{- with (index . 0).Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $field := list "nodeSelector" "tolerations" "priorityClassName" }}
{{- with get $values $field }}
{{ $field }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "lanemesh.confined" -}}
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: { drop: [ALL] }
{{- end }}

{{/* A container of Lanemesh's image. Takes the same list. */}}
{{- define "lanemesh.program" -}}
{{- $root := index . 0 -}}
image: {{ include "lanemesh.image" $root | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
{{ include "lanemesh.confined" . }}
resources: {{- toYaml (index . 2).resources | nindent 2 }}
{{- end }}

{{/* What the controller's and the gateway's containers share. Takes the same list. */}}
{{- define "lanemesh.container" -}}
{{ include "lanemesh.program" . }}
{{- with (index . 0).Values.store.loginSecret }}
envFrom:
  - secretRef: { name: {{ quote . }} }
{{- end }}
readinessProbe:
  httpGet: { path: /readyz, port: admin }
  periodSeconds: 2
  timeoutSeconds: 5
livenessProbe:
  httpGet: { path: /healthz, port: admin }
  timeoutSeconds: 5
  failureThreshold: 6
{{- end }}

{{/* A service account, bound to the ClusterRole of its name, and a disruption budget. Takes the same list. */}}
{{- define "lanemesh.account" -}}
{{- $name := index . 1 -}}
apiVersion: v1
kind: ServiceAccount
{{ include "lanemesh.metadata" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: lanemesh-{{ $name }}
  labels: {{- include "lanemesh.labels" $name | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: lanemesh-{{ $name }} }
subjects:
  - { kind: ServiceAccount, name: lanemesh-{{ $name }}, namespace: {{ (index . 0).Release.Namespace | quote }} }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "lanemesh.metadata" . }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "lanemesh.labels" $name | nindent 6 }}
{{- end }}
