{{- if .Values.jaeger.enabled }}
{{- $self := list . "jaeger" (dict "replicas" 1) -}}
apiVersion: v1
kind: Service
{{ include "lanemesh.metadata" $self }}
spec:
  selector: {{- include "lanemesh.labels" "jaeger" | nindent 4 }}
  ports:
    - { name: http-otlp, port: 4318 }
    - { name: http-query, port: 16686 }
---
{{ include "lanemesh.deployment" $self }}
      automountServiceAccountToken: false
      containers:
        - name: jaeger
          image: {{ .Values.jaeger.image | quote }}
          {{- include "lanemesh.confined" . | nindent 10 }}
          env:
            - { name: JAEGER_LISTEN_HOST, value: 0.0.0.0 }
          ports:
            - { containerPort: 4318 }
            - { containerPort: 16686 }
          readinessProbe:
            tcpSocket: { port: 4318 }
            periodSeconds: 2
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 1Gi }
{{- end }}
