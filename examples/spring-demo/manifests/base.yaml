apiVersion: v1
kind: ConfigMap
metadata:
  name: spring-demo
data:
  # The address of your Nacos.
  nacos: nacos.default:8848
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spring-cloud-a
spec:
  selector:
    matchLabels: { deployment: spring-cloud-a }
  template:
    metadata:
      labels:
        deployment: spring-cloud-a
        app: spring-cloud-a
        lanemesh.io/inject: enabled
      annotations:
        lanemesh.io/propagate: java
    spec:
      containers:
        - name: app
          image: spring-demo-a:1.0.0
          ports: [{ name: http, containerPort: 20001 }]
          env:
            - name: SPRING_CLOUD_NACOS_DISCOVERY_SERVER_ADDR
              valueFrom: { configMapKeyRef: { name: spring-demo, key: nacos } }
          readinessProbe:
            tcpSocket: { port: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spring-cloud-b
spec:
  selector:
    matchLabels: { deployment: spring-cloud-b }
  template:
    metadata:
      labels:
        deployment: spring-cloud-b
        app: spring-cloud-b
        lanemesh.io/inject: enabled
      annotations:
        lanemesh.io/propagate: java
    spec:
      containers:
        - name: app
          image: spring-demo-b:1.0.0
          ports: [{ name: http, containerPort: 20002 }]
          env:
            - name: SPRING_CLOUD_NACOS_DISCOVERY_SERVER_ADDR
              valueFrom: { configMapKeyRef: { name: spring-demo, key: nacos } }
          readinessProbe:
            tcpSocket: { port: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spring-cloud-c
spec:
  selector:
    matchLabels: { deployment: spring-cloud-c }
  template:
    metadata:
      labels:
        deployment: spring-cloud-c
        app: spring-cloud-c
        lanemesh.io/inject: enabled
      annotations:
        lanemesh.io/propagate: java
    spec:
      containers:
        - name: app
          image: spring-demo-c:1.0.0
          ports: [{ name: http, containerPort: 20003 }]
          env:
            - name: SPRING_CLOUD_NACOS_DISCOVERY_SERVER_ADDR
              valueFrom: { configMapKeyRef: { name: spring-demo, key: nacos } }
          readinessProbe:
            tcpSocket: { port: http }
