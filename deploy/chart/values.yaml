image:
  repository: lanemesh
  # Empty means the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
  # Names of Secrets, in this namespace and in every namespace with injected pods.
  pullSecrets: []

store:
  # Such as nacos://nacos.infra.svc:8848. Required, unless nacos.enabled is true.
  url: ''
  # A Secret with LANEMESH_NACOS_USERNAME and LANEMESH_NACOS_PASSWORD, here and in every namespace with injected pods.
  loginSecret: ''

tracing:
  # OTLP over HTTP, such as http://collector.infra.svc:4318.
  endpoint: ''

crds:
  install: true

# After helm uninstall, a Job lists the pods that still have a sidecar.
uninstallReport: true

controller:
  replicas: 2
  # Where the API server reaches the webhooks. A private GKE cluster's firewall allows 10250.
  webhookPort: 9443
  # Take the webhooks' certificate from cert-manager. Without an issuerRef, the chart adds a self-signed Issuer.
  certManager:
    enabled: false
    issuerRef: {}
  resources:
    requests: { cpu: 50m, memory: 192Mi }
    limits: { memory: 1Gi }
  extraArgs: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ''

console:
  # Whoever has its token, which is in the Secret lanemesh-console, can change every lane in the cluster.
  enabled: true
  # Jaeger's address as a browser reaches it. With jaeger.enabled, http://localhost:16686, for a port-forward.
  jaegerUrl: ''

injector:
  # native needs Kubernetes 1.29, classic is for older clusters, and auto chooses by the cluster's version.
  sidecar: auto
  # With no controller running: Fail holds back untagged pods that ask for a sidecar, and Ignore starts them without.
  # Tagged pods are always held back.
  basePodsFailurePolicy: Fail
  # Set it where MSE's own webhook runs too. Then only lanemesh.io/inject asks for a sidecar, and MSE's pods are left alone.
  besideMse: false
  systemNamespaces: [kube-system, kube-public, kube-node-lease]
  # Values for the lanemesh.io/ annotations that a pod does not set, such as memory-limit: 256Mi.
  podDefaults: {}
  # Variables for every sidecar.
  env: {}

gateway:
  enabled: true
  replicas: 2
  ingressClass:
    name: lanemesh
    default: false
  service:
    type: LoadBalancer
    httpPort: 80
    httpsPort: 443
    externalTrafficPolicy: ''
    annotations: {}
  # Processes in each replica.
  workers: 1
  # Where replicas count rate limits together, such as redis://redis.infra.svc:6379.
  redis: ''
  # Ranges whose X-Forwarded-For is believed.
  trustedProxies: []
  # Lets an Ingress's annotations name Secrets in other namespaces.
  allowCrossNamespaceSecrets: false
  # The content of --plugin-settings, such as cache zones: see docs/plugins.md.
  pluginSettings: {}
  # Texts by file name, put in /etc/lanemesh/plugins for pluginSettings to name, such as a system_deny_file.
  pluginFiles: {}
  # More variables, as in a container's spec.
  env: []
  resources:
    requests: { cpu: 100m, memory: 192Mi }
    limits: { memory: 1Gi }
  extraArgs: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ''

# For a first try only: one replica each, with no login and no lasting storage.
nacos:
  enabled: false
  image: qingpan/rnacos:v0.8.8
jaeger:
  enabled: false
  image: jaegertracing/jaeger:2.12.0
