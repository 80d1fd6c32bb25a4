apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: node-demo
spec:
  rules:
    - http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: { name: front, port: { number: 80 } }
