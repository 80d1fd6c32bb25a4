{{- /*
Helm prints no NOTES at uninstall, but it prints the log of a hook that asks. This one runs after everything has been
deleted, so whatever becomes of it, the release is gone.
*/}}
{{- define "lanemesh.afterDelete" -}}
labels: {{- include "lanemesh.labels" "uninstall-report" | nindent 2 }}
annotations:
  helm.sh/hook: post-delete
  helm.sh/hook-weight: {{ quote . }}
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
  helm.sh/hook-output-log-policy: hook-succeeded,hook-failed
{{- end }}

{{- /* An upgrade with --reuse-values knows no newer value. */}}
{{- if ne (toString .Values.uninstallReport) "false" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: lanemesh-uninstall-report
  namespace: {{ .Release.Namespace | quote }}
  {{- include "lanemesh.afterDelete" 0 | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lanemesh-uninstall-report
  {{- include "lanemesh.afterDelete" 0 | nindent 2 }}
rules:
  - { apiGroups: [''], resources: [pods], verbs: [list] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: lanemesh-uninstall-report
  {{- include "lanemesh.afterDelete" 1 | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: lanemesh-uninstall-report }
subjects:
  - { kind: ServiceAccount, name: lanemesh-uninstall-report, namespace: {{ .Release.Namespace | quote }} }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: lanemesh-uninstall-report
  namespace: {{ .Release.Namespace | quote }}
  {{- include "lanemesh.afterDelete" 2 | nindent 2 }}
spec:
  backoffLimit: 0
  activeDeadlineSeconds: 90
  template:
    metadata:
      labels: {{- include "lanemesh.labels" "uninstall-report" | nindent 8 }}
        lanemesh.io/inject: disabled
    spec:
      serviceAccountName: lanemesh-uninstall-report
      restartPolicy: Never
      {{- include "lanemesh.podFields" (list . "uninstall-report" .Values.controller) | nindent 6 }}
      containers:
        - name: report
          {{- include "lanemesh.program" (list . "uninstall-report" .Values.controller) | nindent 10 }}
          args: [injected, --uninstalled]
{{- end }}
