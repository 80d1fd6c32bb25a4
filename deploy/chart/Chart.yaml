apiVersion: v2
name: lanemesh
description: End-to-end canary release for microservices
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: '>=1.23.0-0'
