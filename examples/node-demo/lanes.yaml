apiVersion: lanemesh.io/v1alpha1
kind: LaneGroup
metadata:
  name: node-demo
spec:
  services: [front, orders, stock]
  directCalls: handOver
---
apiVersion: lanemesh.io/v1alpha1
kind: Lane
metadata:
  name: gray
spec:
  group: node-demo
  match:
    all:
      - { header: canary, equals: gray }
