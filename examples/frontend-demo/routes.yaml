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
          - path: /
            pathType: Prefix
            backend:
              service: { name: web, port: { number: 80 } }
---
apiVersion: lanemesh.io/v1alpha1
kind: Plugin
metadata:
  name: shop
spec:
  type: frontend-gray
  targets:
    ingresses: [shop]
  config:
    grayKey: userid
    rules:
      - name: beta-user
        grayKeyValue: ['00000002']
    baseDeployment:
      version: base
    grayDeployments:
      - name: beta-user
        version: gray
        backendVersion: gray
        enabled: true
