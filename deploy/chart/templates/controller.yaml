{{- $self := list . "controller" .Values.controller }}
{{- $injector := .Values.injector }}
{{- /* An upgrade with --reuse-values knows no newer value. */}}
{{- $webhookPort := .Values.controller.webhookPort | default 9443 }}
{{- $old := semverCompare "<1.29.0-0" .Capabilities.KubeVersion.Version -}}
{{ include "lanemesh.account" $self }}
---
apiVersion: v1
kind: Service
{{ include "lanemesh.metadata" $self }}
spec:
  selector: {{- include "lanemesh.labels" "controller" | nindent 4 }}
  ports:
    - { name: https-webhook, port: 443, targetPort: webhook }
---
{{ include "lanemesh.deployment" $self }}
      serviceAccountName: lanemesh-controller
      containers:
        - name: controller
          {{- include "lanemesh.container" $self | nindent 10 }}
          {{- /* A variable, so that lanemesh under kubectl exec finds the store too. */}}
          env:
            - { name: LANEMESH_STORE, value: {{ include "lanemesh.store" . | quote }} }
          args:
            - controller
            - --webhook=:{{ $webhookPort }}
            - {{ printf "--image=%s" (include "lanemesh.image" .) | quote }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
            - --system-namespaces={{ join "," $injector.systemNamespaces }}
            {{- range .Values.image.pullSecrets }}
            - --image-pull-secret={{ . }}
            {{- end }}
            {{- if or (eq $injector.sidecar "classic") (and (eq $injector.sidecar "auto") $old) }}
            - --classic-sidecar
            {{- end }}
            {{- if $injector.besideMse }}
            - --beside-mse
            {{- end }}
            {{- range $name, $value := $injector.podDefaults }}
            - {{ printf "--pod-default=%s=%v" $name $value | quote }}
            {{- end }}
            {{- range $name, $value := $injector.env }}
            - {{ printf "--sidecar-env=%s=%v" $name $value | replace "$" "$$" | quote }}
            {{- end }}
            {{- with .Values.store.loginSecret }}
            - --sidecar-env-secret={{ . }}
            {{- end }}
            {{- with include "lanemesh.otlpEndpoint" . }}
            - {{ printf "--otlp-endpoint=%s" . | quote }}
            {{- end }}
            {{- if .Values.controller.certManager.enabled }}
            - --external-certificate
            {{- end }}
            {{- if .Values.console.enabled }}
            - --console=:15080
            - --console-secret=lanemesh-console
            {{- with .Values.console.jaegerUrl | default (ternary "http://localhost:16686" "" .Values.jaeger.enabled) }}
            - {{ printf "--jaeger-url=%s" . | quote }}
            {{- end }}
            {{- else }}
            - --no-console
            {{- end }}
            {{- range .Values.controller.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - { name: webhook, containerPort: {{ $webhookPort }} }
            - { name: admin, containerPort: 15022 }
            {{- if .Values.console.enabled }}
            - { name: console, containerPort: 15080 }
            {{- end }}
