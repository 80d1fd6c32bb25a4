{{- define "lanemesh.webhookConfiguration" -}}
metadata:
  name: lanemesh-controller
  labels: {{- include "lanemesh.labels" "controller" | nindent 4 }}
  {{- if .Values.controller.certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/lanemesh-controller
  {{- end }}
{{- end }}

{{- define "lanemesh.podWebhook" -}}
- name: {{ .name }}.inject.lanemesh.io
  failurePolicy: {{ .policy }}
  reinvocationPolicy: IfNeeded
  timeoutSeconds: {{ eq .policy "Fail" | ternary 10 2 }}
  namespaceSelector:
    matchExpressions: {{ toJson .namespaces }}
  objectSelector:
    matchExpressions: {{ toJson .pods }}
  {{- with .condition }}
  matchConditions:
    - { name: asks, expression: {{ quote . }} }
  {{- end }}
  rules:
    - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
  clientConfig:
    service: { namespace: {{ .root.Release.Namespace | quote }}, name: lanemesh-controller, path: /inject }
  sideEffects: None
  admissionReviewVersions: [v1]
{{- end }}

{{- /* The same labels and words as in injector/exemptions.ts. */}}
{{- $yes := list "enabled" "on" "true" }}
{{- $no := list "disabled" "off" "false" }}
{{- $untagged := list "" "base" }}
{{- $inject := dict "key" "lanemesh.io/inject" }}
{{- $mse := dict "key" "msePilotAutoEnable" }}
{{- $tag := dict "key" "alicloud.service.tag" }}
{{- $system := dict "key" "kubernetes.io/metadata.name" "values" .Values.injector.systemNamespaces }}

{{- $silent := merge (dict "operator" "DoesNotExist") $inject }}
{{- $labelled := merge (dict "operator" "Exists") $inject }}
{{- $notOut := merge (dict "operator" "NotIn" "values" $no) $inject }}
{{- $mseOn := merge (dict "operator" "In" "values" $yes) $mse }}
{{- $mseNotOff := merge (dict "operator" "NotIn" "values" $no) $mse }}
{{- $mseSilent := merge (dict "operator" "NotIn" "values" (concat $yes $no)) $mse }}
{{- $tagged := list (merge (dict "operator" "Exists") $tag) (merge (dict "operator" "NotIn" "values" $untagged) $tag) }}
{{- $ordinary := list (merge (dict "operator" "NotIn") $system) }}
{{- $inSystem := list (merge (dict "operator" "In") $system) }}
{{- $asking := append $ordinary (merge (dict "operator" "In" "values" $yes) $inject) }}
{{- $foreign := dict "key" "app.kubernetes.io/part-of" "operator" "NotIn" "values" (list "lanemesh") }}
{{- $base := .Values.injector.basePodsFailurePolicy }}

{{- /* MSE's older form has annotations in place of labels, which only a condition can see. */}}
{{- $annotation := "has(object.metadata.annotations) && '%[1]s' in object.metadata.annotations && %[2]s(object.metadata.annotations['%[1]s'] in %[3]s)" }}
{{- $tagAnnotated := printf $annotation $tag.key "!" (toJson $untagged) }}
{{- $mseAnnotated := printf $annotation $mse.key "" (toJson $yes) }}

{{- /*
Name, failure policy, namespaces, pods, and perhaps a condition. Selectors cannot say "or", so each way of asking has a webhook, and a pod that
none selects never waits for the controller. Those from opted-out on only warn of why a pod is left alone.
*/}}
{{- $webhooks := list
  (list "tagged" "Fail" $ordinary (concat $tagged (list $silent $mseNotOff)))
  (list "tagged-and-labelled" "Fail" $ordinary (concat $tagged (list $labelled $notOut)))
  (list "labelled" $base $ordinary (list $labelled $notOut))
  (list "mse" $base $ordinary (list $silent $mseOn))
  (list "namespace" $base $asking (list $silent $mseSilent))
  (list "opted-out" "Ignore" $ordinary (list (merge (dict "operator" "In" "values" $no) $inject) $foreign))
  (list "mse-opted-out" "Ignore" $ordinary (list $silent (merge (dict "operator" "In" "values" $no) $mse)))
  (list "system-labelled" "Ignore" $inSystem (list $labelled $notOut))
  (list "system-mse" "Ignore" $inSystem (list $silent $mseOn))
  (list "system-tagged" "Ignore" $inSystem (concat $tagged (list $silent $mseSilent)))
}}
{{- $annotated := list
  (list "tag-annotated" "Fail" $ordinary (list $notOut $mseNotOff) $tagAnnotated)
  (list "mse-annotated" $base $ordinary (list $silent $mseSilent) $mseAnnotated)
}}
{{- if .Values.injector.besideMse }}
{{- $webhooks = list
  (list "tagged" "Fail" $asking (append $tagged $silent))
  (list "tagged-and-labelled" "Fail" $ordinary (concat $tagged (list $labelled $notOut)))
  (list "labelled" $base $ordinary (list $labelled $notOut))
  (list "namespace" $base $asking (list $silent))
  (list "opted-out" "Ignore" $ordinary (list (merge (dict "operator" "In" "values" $no) $inject) $foreign))
  (list "system-labelled" "Ignore" $inSystem (list $labelled $notOut))
}}
{{- $annotated = list
  (list "tag-annotated" "Fail" $asking (list $silent) $tagAnnotated)
  (list "tag-annotated-and-labelled" "Fail" $ordinary (list $labelled $notOut) $tagAnnotated)
}}
{{- end }}
{{- /* An older API server would drop the conditions, and send every pod. */}}
{{- if semverCompare ">=1.28.0-0" .Capabilities.KubeVersion.Version }}
{{- $webhooks = concat $webhooks $annotated }}
{{- end -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
{{ include "lanemesh.webhookConfiguration" . }}
webhooks:
  {{- range $webhooks }}
  {{- $fields := dict "root" $ "name" (index . 0) "policy" (index . 1) "namespaces" (index . 2) "pods" (index . 3) }}
  {{- $_ := set $fields "condition" (slice . 4 | first) }}
  {{- include "lanemesh.podWebhook" $fields | nindent 2 }}
  {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
{{ include "lanemesh.webhookConfiguration" . }}
webhooks:
  - name: validate.lanemesh.io
    failurePolicy: Fail
    rules:
      - apiGroups: [lanemesh.io]
        apiVersions: ['*']
        resources: [lanegroups, lanes, plugins]
        operations: [CREATE, UPDATE]
    clientConfig:
      service: { namespace: {{ .Release.Namespace | quote }}, name: lanemesh-controller, path: /validate }
    sideEffects: None
    admissionReviewVersions: [v1]
