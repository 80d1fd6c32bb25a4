# New versions of A and C. The label alicloud.service.tag is all that sets them apart.
apiVersion: apps/v1
kind: Deployment
metadata: { name: a-gray }
spec:
  selector:
    matchLabels: { deployment: a-gray }
  template:
    metadata:
      labels: { deployment: a-gray, app: a, alicloud.service.tag: gray }
      annotations: { lanemesh.io/propagate: node }
    spec:
      containers:
        - name: app
          image: node:24-slim
          command: [node, /code/service.mjs]
          env:
            - { name: NAME, value: A }
            - { name: VERSION, value: v2 }
            - { name: NEXT, value: 'http://b' }
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2 }
          volumeMounts: [{ name: code, mountPath: /code }]
      volumes: [{ name: code, configMap: { name: code } }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: c-gray }
spec:
  selector:
    matchLabels: { deployment: c-gray }
  template:
    metadata:
      labels: { deployment: c-gray, app: c, alicloud.service.tag: gray }
      annotations: { lanemesh.io/propagate: node }
    spec:
      containers:
        - name: app
          image: node:24-slim
          command: [node, /code/service.mjs]
          env:
            - { name: NAME, value: C }
            - { name: VERSION, value: v2 }
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2 }
          volumeMounts: [{ name: code, mountPath: /code }]
      volumes: [{ name: code, configMap: { name: code } }]
