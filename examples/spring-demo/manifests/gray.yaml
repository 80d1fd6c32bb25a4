apiVersion: apps/v1
kind: Deployment
metadata:
  name: spring-cloud-a-gray
spec:
  selector:
    matchLabels: { deployment: spring-cloud-a-gray }
  template:
    metadata:
      labels:
        deployment: spring-cloud-a-gray
        app: spring-cloud-a
        lanemesh.io/inject: enabled
        alicloud.service.tag: gray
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
  name: spring-cloud-c-gray
spec:
  selector:
    matchLabels: { deployment: spring-cloud-c-gray }
  template:
    metadata:
      labels:
        deployment: spring-cloud-c-gray
        app: spring-cloud-c
        lanemesh.io/inject: enabled
        alicloud.service.tag: gray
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
