{{- if .Values.gateway.enabled }}
{{- $gateway := .Values.gateway }}
{{- $self := list . "gateway" $gateway -}}
{{ include "lanemesh.account" $self }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lanemesh-gateway
  labels: {{- include "lanemesh.labels" "gateway" | nindent 4 }}
rules:
  - apiGroups: [networking.k8s.io]
    resources: [ingresses, ingressclasses]
    verbs: [list, watch]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses/status]
    verbs: [patch]
  - apiGroups: ['']
    resources: [services, pods, secrets]
    verbs: [list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: ['']
    resources: [events]
    verbs: [create, patch]
---
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: {{ $gateway.ingressClass.name | quote }}
  labels: {{- include "lanemesh.labels" "gateway" | nindent 4 }}
  {{- if $gateway.ingressClass.default }}
  annotations:
    ingressclass.kubernetes.io/is-default-class: 'true'
  {{- end }}
spec:
  controller: lanemesh.io/gateway
---
apiVersion: v1
kind: Service
{{ include "lanemesh.metadata" $self }}
  {{- with $gateway.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $gateway.service.type }}
  {{- with $gateway.service.externalTrafficPolicy }}
  externalTrafficPolicy: {{ . }}
  {{- end }}
  selector: {{- include "lanemesh.labels" "gateway" | nindent 4 }}
  ports:
    - { name: http, port: {{ $gateway.service.httpPort }}, targetPort: http }
    - { name: https, port: {{ $gateway.service.httpsPort }}, targetPort: https }
{{- with $gateway.pluginSettings }}
---
apiVersion: v1
kind: ConfigMap
{{ include "lanemesh.metadata" $self }}
data: {{- merge (dict "settings.yaml" (toYaml .)) $gateway.pluginFiles | toYaml | nindent 2 }}
{{- end }}
---
{{ include "lanemesh.deployment" $self }}
      serviceAccountName: lanemesh-gateway
      containers:
        - name: gateway
          {{- include "lanemesh.container" $self | nindent 10 }}
          args:
            - gateway
            - --kubernetes
            - --ingress-class={{ $gateway.ingressClass.name }}
            - --publish-service={{ .Release.Namespace }}/lanemesh-gateway
            - --listen=:8080
            - --tls-listen=:8443
            - --admin=:15021
            - --state-dir=/var/lib/lanemesh
            - --drain-delay=5s
            {{- if gt (int $gateway.workers) 1 }}
            - --workers={{ $gateway.workers }}
            {{- end }}
            {{- with $gateway.redis }}
            - {{ printf "--redis=%s" . | quote }}
            {{- end }}
            {{- with $gateway.trustedProxies }}
            - {{ printf "--trusted-proxies=%s" (join "," .) | quote }}
            {{- end }}
            {{- if $gateway.allowCrossNamespaceSecrets }}
            - --allow-cross-namespace-secrets
            {{- end }}
            {{- if $gateway.pluginSettings }}
            - --plugin-settings=/etc/lanemesh/plugins/settings.yaml
            {{- end }}
            {{- range $gateway.extraArgs }}
            - {{ quote . }}
            {{- end }}
          {{- /* A variable, so that lanemesh under kubectl exec finds the store too. */}}
          {{- $env := prepend ($gateway.env | default list) (dict "name" "LANEMESH_STORE" "value" (include "lanemesh.store" .)) }}
          {{- with include "lanemesh.otlpEndpoint" . }}
          {{- $env = prepend $env (dict "name" "OTEL_EXPORTER_OTLP_ENDPOINT" "value" .) }}
          {{- end }}
          env: {{- toYaml $env | nindent 12 }}
          ports:
            - { name: http, containerPort: 8080 }
            - { name: https, containerPort: 8443 }
            - { name: admin, containerPort: 15021 }
          volumeMounts:
            - { name: state, mountPath: /var/lib/lanemesh }
            - { name: tmp, mountPath: /tmp }
            {{- if $gateway.pluginSettings }}
            - { name: plugins, mountPath: /etc/lanemesh/plugins, readOnly: true }
            {{- end }}
      volumes:
        - { name: state, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
        {{- if $gateway.pluginSettings }}
        - { name: plugins, configMap: { name: lanemesh-gateway } }
        {{- end }}
{{- end }}
