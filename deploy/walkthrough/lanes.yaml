apiVersion: lanemesh.io/v1alpha1
kind: LaneGroup
metadata: { name: shop }
spec:
  services: [a, b, c]
  directCalls: handOver
---
apiVersion: lanemesh.io/v1alpha1
kind: Lane
metadata: { name: gray }
spec:
  group: shop
  match:
    all:
      - { header: canary, equals: gray }
