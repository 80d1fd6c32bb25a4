{{- if .Values.nacos.enabled }}
{{- $self := list . "nacos" (dict "replicas" 1) -}}
apiVersion: v1
kind: Service
{{ include "lanemesh.metadata" $self }}
spec:
  selector: {{- include "lanemesh.labels" "nacos" | nindent 4 }}
  ports:
    - { name: tcp-api, port: 8848 }
    - { name: tcp-rpc, port: 9848 }
---
{{ include "lanemesh.deployment" $self }}
      automountServiceAccountToken: false
      containers:
        - name: nacos
          image: {{ .Values.nacos.image | quote }}
          {{- include "lanemesh.confined" . | nindent 10 }}
          env:
            - { name: RNACOS_DATA_DIR, value: /data/nacos }
            - { name: RNACOS_HTTP_CONSOLE_PORT, value: '0' }
            {{- /* With this on, a first start can crash its Raft store, and a reused pod address keeps its old tag. */}}
            - { name: RNACOS_NAMING_INSTANCE_METADATA_PERSISTENCE_ENABLE, value: 'false' }
          ports:
            - { containerPort: 8848 }
            - { containerPort: 9848 }
          readinessProbe:
            httpGet: { path: /health, port: 8848 }
            periodSeconds: 2
          resources:
            requests: { cpu: 50m, memory: 64Mi }
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - { name: data, emptyDir: {} }
{{- end }}
