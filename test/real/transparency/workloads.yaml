# What a namespace ordinarily holds. Nothing here knows of Lanemesh.
apiVersion: v1
kind: Pod
metadata: { name: client, labels: { app: client } }
spec:
  terminationGracePeriodSeconds: 1
  containers: [{ name: shell, image: 'toolbox:1', command: [sleep, infinity] }]
---
# Two programs of one Helm chart, which share a name and a port.
apiVersion: apps/v1
kind: Deployment
metadata: { name: registry-api }
spec:
  selector:
    matchLabels: &api
      app.kubernetes.io/name: registry
      app.kubernetes.io/instance: prod
      app.kubernetes.io/component: api
  template:
    metadata: { labels: *api }
    spec:
      containers:
        - name: api
          image: toolbox:1
          command: [node, web.mjs]
          ports: [{ containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /healthz, port: 8080 }, periodSeconds: 3, timeoutSeconds: 10 }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: registry-portal }
spec:
  selector:
    matchLabels: &portal
      app.kubernetes.io/name: registry
      app.kubernetes.io/instance: prod
      app.kubernetes.io/component: portal
  template:
    metadata: { labels: *portal }
    spec:
      containers:
        - name: portal
          image: toolbox:1
          command: [node, web.mjs]
          ports: [{ containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /healthz, port: 8080 }, periodSeconds: 3, timeoutSeconds: 10 }
---
apiVersion: v1
kind: Service
metadata: { name: registry-api }
spec:
  selector: { app.kubernetes.io/name: registry, app.kubernetes.io/component: api }
  ports: [{ name: http, port: 80, targetPort: 8080 }]
---
# Charts often give their front Service the chart's own name.
apiVersion: v1
kind: Service
metadata: { name: registry }
spec:
  selector: { app.kubernetes.io/name: registry, app.kubernetes.io/component: portal }
  ports: [{ name: http, port: 80, targetPort: 8080 }]
---
# A database whose members speak HTTP, and each hold their own data.
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: db }
spec:
  serviceName: db
  replicas: 2
  selector: { matchLabels: { app: db } }
  template:
    metadata: { labels: { app: db } }
    spec:
      containers:
        - name: db
          image: toolbox:1
          command: [node, web.mjs]
          env: [{ name: PORTS, value: '9200' }]
          ports: [{ name: http, containerPort: 9200 }]
          readinessProbe: { tcpSocket: { port: http }, periodSeconds: 3, timeoutSeconds: 10 }
---
apiVersion: v1
kind: Service
metadata: { name: db }
spec:
  clusterIP: None
  selector: { app: db }
  ports: [{ name: http, port: 9200 }]
---
# Members that must find each other before they can be ready. These never are.
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: peer }
spec:
  serviceName: peers
  replicas: 2
  podManagementPolicy: Parallel
  selector: { matchLabels: { app: peer } }
  template:
    metadata: { labels: { app: peer } }
    spec:
      containers:
        - name: peer
          image: toolbox:1
          command: [node, web.mjs]
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /status/503, port: http }, periodSeconds: 3, timeoutSeconds: 10 }
---
apiVersion: v1
kind: Service
metadata: { name: peers }
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: peer }
  ports: [{ name: http, port: 8080 }]
---
apiVersion: v1
kind: Service
metadata: { name: peer-discovery }
spec:
  publishNotReadyAddresses: true
  selector: { app: peer }
  ports: [{ name: http, port: 80, targetPort: http }]
---
# Two replicas with two HTTP ports, which Prometheus scrapes.
apiVersion: apps/v1
kind: Deployment
metadata: { name: web }
spec:
  replicas: 2
  selector: { matchLabels: { app: web } }
  template:
    metadata:
      labels: { app: web }
      annotations: { prometheus.io/scrape: 'true', prometheus.io/port: '9090', prometheus.io/path: /stats }
    spec:
      containers:
        - name: web
          image: toolbox:1
          command: [node, web.mjs]
          env: [{ name: PORTS, value: '8080,9090' }]
          ports:
            - { name: http, containerPort: 8080 }
            - { name: http-api, containerPort: 9090 }
          readinessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 3, timeoutSeconds: 10 }
---
apiVersion: v1
kind: Service
metadata: { name: web }
spec:
  ipFamilyPolicy: PreferDualStack
  selector: { app: web }
  ports:
    - { name: http, port: 80, targetPort: http }
    - { name: http-api, port: 9090, targetPort: http-api }
---
apiVersion: v1
kind: Service
metadata: { name: web-sticky }
spec:
  sessionAffinity: ClientIP
  selector: { app: web }
  ports: [{ name: http, port: 80, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: web-v6 }
spec:
  ipFamilies: [IPv6]
  selector: { app: web }
  ports: [{ name: http, port: 80, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: web-headless }
spec:
  clusterIP: None
  selector: { app: web }
  ports:
    - { name: http, port: 8080 }
    - { name: http-api, port: 9090 }
---
apiVersion: v1
kind: Service
metadata: { name: web-node-port }
spec:
  type: NodePort
  selector: { app: web }
  ports: [{ name: http, port: 80, targetPort: http-api }]
