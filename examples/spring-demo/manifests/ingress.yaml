# No Service has this name, so the backend is the mesh's service: every pod with that name, whatever its tag.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: spring-demo
spec:
  ingressClassName: lanemesh
  rules:
    - http:
        paths:
          - path: /a
            pathType: Prefix
            backend:
              service: { name: spring-cloud-a, port: { number: 20001 } }
