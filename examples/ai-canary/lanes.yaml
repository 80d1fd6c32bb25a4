apiVersion: lanemesh.io/v1alpha1
kind: LaneGroup
metadata:
  name: assistant
spec:
  services: [chat]
  directCalls: handOver
---
apiVersion: lanemesh.io/v1alpha1
kind: Lane
metadata:
  name: gray
spec:
  group: assistant
  match:
    all:
      - { header: canary, equals: gray }
  # Also take this percentage of all other requests.
  ratio: 0
