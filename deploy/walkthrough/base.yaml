# Three services, A -> B -> C. They know nothing of lanes, and pass on no header.
apiVersion: v1
kind: ConfigMap
metadata: { name: code }
data:
  service.mjs: |
    import { createServer } from 'node:http';

    const { NAME, VERSION, NEXT } = process.env;
    const callNext = () => fetch(NEXT).then((answer) => answer.text(), (error) => `${error.message}\n`);
    const server = createServer(async (request, response) => {
      if (request.url === '/healthz') response.end();
      else response.end(`${NAME}(${VERSION})${NEXT ? ` -> ${await callNext()}` : '\n'}`);
    });
    server.listen(8080);
    process.on('SIGTERM', () => server.close());
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: a }
spec:
  selector:
    matchLabels: { deployment: a }
  template:
    metadata:
      labels: { deployment: a, app: a }
      annotations: { lanemesh.io/propagate: node }
    spec:
      containers:
        - name: app
          image: node:24-slim
          command: [node, /code/service.mjs]
          env:
            - { name: NAME, value: A }
            - { name: VERSION, value: v1 }
            - { name: NEXT, value: 'http://b' }
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2 }
          volumeMounts: [{ name: code, mountPath: /code }]
      volumes: [{ name: code, configMap: { name: code } }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: b }
spec:
  selector:
    matchLabels: { deployment: b }
  template:
    metadata:
      labels: { deployment: b, app: b }
      annotations: { lanemesh.io/propagate: node }
    spec:
      containers:
        - name: app
          image: node:24-slim
          command: [node, /code/service.mjs]
          env:
            - { name: NAME, value: B }
            - { name: VERSION, value: v1 }
            - { name: NEXT, value: 'http://c' }
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2 }
          volumeMounts: [{ name: code, mountPath: /code }]
      volumes: [{ name: code, configMap: { name: code } }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: c }
spec:
  selector:
    matchLabels: { deployment: c }
  template:
    metadata:
      labels: { deployment: c, app: c }
      annotations: { lanemesh.io/propagate: node }
    spec:
      containers:
        - name: app
          image: node:24-slim
          command: [node, /code/service.mjs]
          env:
            - { name: NAME, value: C }
            - { name: VERSION, value: v1 }
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2 }
          volumeMounts: [{ name: code, mountPath: /code }]
      volumes: [{ name: code, configMap: { name: code } }]
---
apiVersion: v1
kind: Service
metadata: { name: a }
spec:
  selector: { app: a }
  ports: [{ port: 80, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: b }
spec:
  selector: { app: b }
  ports: [{ port: 80, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: c }
spec:
  selector: { app: c }
  ports: [{ port: 80, targetPort: http }]
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: { name: shop }
spec:
  ingressClassName: lanemesh
  rules:
    - http:
        paths:
          - { path: /, pathType: Prefix, backend: { service: { name: a, port: { number: 80 } } } }
