apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: shop
spec:
  rules:
    - http:
        paths:
          - path: /a
            pathType: Prefix
            backend:
              service: { name: a, port: { number: 80 } }
