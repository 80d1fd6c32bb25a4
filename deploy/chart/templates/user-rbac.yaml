# Whoever may view or edit a namespace may do so with its lanes.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lanemesh-view
  labels:
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
  - apiGroups: [lanemesh.io]
    resources: [lanegroups, lanes, plugins]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lanemesh-edit
  labels:
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
  - apiGroups: [lanemesh.io]
    resources: [lanegroups, lanes, plugins]
    verbs: [create, update, patch, delete, deletecollection]
