apiVersion: lanemesh.io/v1alpha1
kind: LaneGroup
metadata:
  name: shop
spec:
  services: [a, b, c]
  directCalls: handOver
---
apiVersion: lanemesh.io/v1alpha1
kind: Lane
metadata:
  name: gray
spec:
  group: shop
  enabled: true
  match:
    all:
      - { header: canary, equals: gray }
  # Also take this percentage of all other requests.
  ratio: 0
