apiVersion: lanemesh.io/v1alpha1
kind: LaneGroup
metadata:
  name: spring-demo
spec:
  services: [spring-cloud-a, spring-cloud-b, spring-cloud-c]
  directCalls: handOver
---
apiVersion: lanemesh.io/v1alpha1
kind: Lane
metadata:
  name: gray
spec:
  group: spring-demo
  match:
    all:
      - { header: canary, equals: gray }
