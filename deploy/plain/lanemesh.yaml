# Made from deploy/chart by "node scripts/render-chart.js".
apiVersion: v1
kind: Namespace
metadata:
  name: lanemesh-system
---
# Source: lanemesh/templates/controller.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lanemesh-controller
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: lanemesh-controller
      app.kubernetes.io/part-of: lanemesh
---
# Source: lanemesh/templates/gateway.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lanemesh-gateway
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: lanemesh-gateway
      app.kubernetes.io/part-of: lanemesh
---
# Source: lanemesh/templates/controller.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: lanemesh-controller
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
---
# Source: lanemesh/templates/gateway.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: lanemesh-gateway
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
---
# Source: lanemesh/templates/certificate.yaml
# The controller fills it. It is here so that uninstalling removes it.
apiVersion: v1
kind: Secret
metadata:
  name: lanemesh-controller
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh

---
# Source: lanemesh/templates/console.yaml
# The controller puts a random token in it, unless it finds one there.
apiVersion: v1
kind: Secret
metadata:
  name: lanemesh-console
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-console
    app.kubernetes.io/part-of: lanemesh
---
# Source: lanemesh/templates/controller-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lanemesh-controller
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
rules:
  - apiGroups: [lanemesh.io]
    resources: [lanegroups, lanes, plugins]
    verbs: [list, watch]
  # It removes the annotation that steers a rollout, and the console edits lanes.
  - apiGroups: [lanemesh.io]
    resources: [lanes]
    verbs: [patch, get, create, delete]
  - apiGroups: [lanemesh.io]
    resources: [lanegroups/status, lanes/status, plugins/status]
    verbs: [patch]
  - apiGroups: ['']
    resources: [services, pods]
    verbs: [list, watch]
  # A sidecar is sized to fit them.
  - apiGroups: ['']
    resources: [limitranges]
    verbs: [list]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: ['']
    resources: [events]
    verbs: [create, patch]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [lanemesh-controller]
    verbs: [get, list, watch, patch]
---
# Source: lanemesh/templates/gateway.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lanemesh-gateway
  labels:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
rules:
  - apiGroups: [networking.k8s.io]
    resources: [ingresses, ingressclasses]
    verbs: [list, watch]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses/status]
    verbs: [patch]
  - apiGroups: ['']
    resources: [services, pods, secrets]
    verbs: [list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: ['']
    resources: [events]
    verbs: [create, patch]
---
# Source: lanemesh/templates/user-rbac.yaml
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
# Source: lanemesh/templates/user-rbac.yaml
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

---
# Source: lanemesh/templates/controller.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: lanemesh-controller
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: lanemesh-controller }
subjects:
  - { kind: ServiceAccount, name: lanemesh-controller, namespace: "lanemesh-system" }
---
# Source: lanemesh/templates/gateway.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: lanemesh-gateway
  labels:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: lanemesh-gateway }
subjects:
  - { kind: ServiceAccount, name: lanemesh-gateway, namespace: "lanemesh-system" }
---
# Source: lanemesh/templates/controller-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: lanemesh-controller
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [lanemesh-controller]
    verbs: [get, update]
  - apiGroups: ['']
    resources: [secrets]
    resourceNames: [lanemesh-controller]
    verbs: [get, list, watch, update]
  - apiGroups: ['']
    resources: [secrets]
    resourceNames: [lanemesh-console]
    verbs: [get, patch]
  # Kubernetes cannot limit create to one name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: ['']
    resources: [secrets]
    verbs: [create]
---
# Source: lanemesh/templates/controller-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: lanemesh-controller
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: lanemesh-controller }
subjects:
  - { kind: ServiceAccount, name: lanemesh-controller, namespace: "lanemesh-system" }

---
# Source: lanemesh/templates/console.yaml
apiVersion: v1
kind: Service
metadata:
  name: lanemesh-console
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-console
    app.kubernetes.io/part-of: lanemesh
spec:
  selector:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
  # Each replica keeps its own charts.
  sessionAffinity: ClientIP
  ports:
    - { name: http, port: 15080, targetPort: console }

---
# Source: lanemesh/templates/controller.yaml
apiVersion: v1
kind: Service
metadata:
  name: lanemesh-controller
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
spec:
  selector:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
  ports:
    - { name: https-webhook, port: 443, targetPort: webhook }
---
# Source: lanemesh/templates/gateway.yaml
apiVersion: v1
kind: Service
metadata:
  name: lanemesh-gateway
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
spec:
  type: LoadBalancer
  selector:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
  ports:
    - { name: http, port: 80, targetPort: http }
    - { name: https, port: 443, targetPort: https }
---
# Source: lanemesh/templates/nacos.yaml
apiVersion: v1
kind: Service
metadata:
  name: lanemesh-nacos
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-nacos
    app.kubernetes.io/part-of: lanemesh
spec:
  selector:
    app.kubernetes.io/name: lanemesh-nacos
    app.kubernetes.io/part-of: lanemesh
  ports:
    - { name: tcp-api, port: 8848 }
    - { name: tcp-rpc, port: 9848 }
---
# Source: lanemesh/templates/controller.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: lanemesh-controller
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels:
      app.kubernetes.io/name: lanemesh-controller
      app.kubernetes.io/part-of: lanemesh
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lanemesh-controller
        app.kubernetes.io/part-of: lanemesh
        lanemesh.io/inject: disabled
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1337
        runAsGroup: 1337
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lanemesh-controller
              app.kubernetes.io/part-of: lanemesh
      serviceAccountName: lanemesh-controller
      containers:
        - name: controller
          image: "lanemesh:0.2.0"
          imagePullPolicy: IfNotPresent
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 50m
              memory: 192Mi
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
            failureThreshold: 6
          env:
            - { name: LANEMESH_STORE, value: "nacos://lanemesh-nacos.lanemesh-system.svc:8848" }
          args:
            - controller
            - --webhook=:9443
            - "--image=lanemesh:0.2.0"
            - --image-pull-policy=IfNotPresent
            - --system-namespaces=kube-system,kube-public,kube-node-lease
            - --console=:15080
            - --console-secret=lanemesh-console
          ports:
            - { name: webhook, containerPort: 9443 }
            - { name: admin, containerPort: 15022 }
            - { name: console, containerPort: 15080 }

---
# Source: lanemesh/templates/gateway.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: lanemesh-gateway
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels:
      app.kubernetes.io/name: lanemesh-gateway
      app.kubernetes.io/part-of: lanemesh
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lanemesh-gateway
        app.kubernetes.io/part-of: lanemesh
        lanemesh.io/inject: disabled
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1337
        runAsGroup: 1337
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lanemesh-gateway
              app.kubernetes.io/part-of: lanemesh
      serviceAccountName: lanemesh-gateway
      containers:
        - name: gateway
          image: "lanemesh:0.2.0"
          imagePullPolicy: IfNotPresent
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 100m
              memory: 192Mi
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
            failureThreshold: 6
          args:
            - gateway
            - --kubernetes
            - --ingress-class=lanemesh
            - --publish-service=lanemesh-system/lanemesh-gateway
            - --listen=:8080
            - --tls-listen=:8443
            - --admin=:15021
            - --state-dir=/var/lib/lanemesh
            - --drain-delay=5s
          env:
            - name: LANEMESH_STORE
              value: nacos://lanemesh-nacos.lanemesh-system.svc:8848
          ports:
            - { name: http, containerPort: 8080 }
            - { name: https, containerPort: 8443 }
            - { name: admin, containerPort: 15021 }
          volumeMounts:
            - { name: state, mountPath: /var/lib/lanemesh }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: state, emptyDir: {} }
        - { name: tmp, emptyDir: {} }

---
# Source: lanemesh/templates/nacos.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: lanemesh-nacos
  namespace: "lanemesh-system"
  labels:
    app.kubernetes.io/name: lanemesh-nacos
    app.kubernetes.io/part-of: lanemesh
spec:
  replicas: 1
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels:
      app.kubernetes.io/name: lanemesh-nacos
      app.kubernetes.io/part-of: lanemesh
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lanemesh-nacos
        app.kubernetes.io/part-of: lanemesh
        lanemesh.io/inject: disabled
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1337
        runAsGroup: 1337
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lanemesh-nacos
              app.kubernetes.io/part-of: lanemesh
      automountServiceAccountToken: false
      containers:
        - name: nacos
          image: "qingpan/rnacos:v0.8.8"
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          env:
            - { name: RNACOS_DATA_DIR, value: /data/nacos }
            - { name: RNACOS_HTTP_CONSOLE_PORT, value: '0' }
            - { name: RNACOS_NAMING_INSTANCE_METADATA_PERSISTENCE_ENABLE, value: 'false' }
          ports:
            - { containerPort: 8848 }
            - { containerPort: 9848 }
          readinessProbe:
            httpGet: { path: /health, port: 8848 }
            periodSeconds: 2
          resources:
            requests: { cpu: 50m, memory: 64Mi }
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - { name: data, emptyDir: {} }

---
# Source: lanemesh/templates/gateway.yaml
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: "lanemesh"
  labels:
    app.kubernetes.io/name: lanemesh-gateway
    app.kubernetes.io/part-of: lanemesh
spec:
  controller: lanemesh.io/gateway
---
# Source: lanemesh/templates/webhooks.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: lanemesh-controller
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
webhooks:
  - name: tagged.inject.lanemesh.io
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"alicloud.service.tag","operator":"Exists"},{"key":"alicloud.service.tag","operator":"NotIn","values":["","base"]},{"key":"lanemesh.io/inject","operator":"DoesNotExist"},{"key":"msePilotAutoEnable","operator":"NotIn","values":["disabled","off","false"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: tagged-and-labelled.inject.lanemesh.io
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"alicloud.service.tag","operator":"Exists"},{"key":"alicloud.service.tag","operator":"NotIn","values":["","base"]},{"key":"lanemesh.io/inject","operator":"Exists"},{"key":"lanemesh.io/inject","operator":"NotIn","values":["disabled","off","false"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: labelled.inject.lanemesh.io
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"Exists"},{"key":"lanemesh.io/inject","operator":"NotIn","values":["disabled","off","false"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: mse.inject.lanemesh.io
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"DoesNotExist"},{"key":"msePilotAutoEnable","operator":"In","values":["enabled","on","true"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: namespace.inject.lanemesh.io
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]},{"key":"lanemesh.io/inject","operator":"In","values":["enabled","on","true"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"DoesNotExist"},{"key":"msePilotAutoEnable","operator":"NotIn","values":["enabled","on","true","disabled","off","false"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: opted-out.inject.lanemesh.io
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 2
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"In","values":["disabled","off","false"]},{"key":"app.kubernetes.io/part-of","operator":"NotIn","values":["lanemesh"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: mse-opted-out.inject.lanemesh.io
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 2
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"DoesNotExist"},{"key":"msePilotAutoEnable","operator":"In","values":["disabled","off","false"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: system-labelled.inject.lanemesh.io
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 2
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"In","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"Exists"},{"key":"lanemesh.io/inject","operator":"NotIn","values":["disabled","off","false"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: system-mse.inject.lanemesh.io
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 2
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"In","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"DoesNotExist"},{"key":"msePilotAutoEnable","operator":"In","values":["enabled","on","true"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: system-tagged.inject.lanemesh.io
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 2
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"In","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"alicloud.service.tag","operator":"Exists"},{"key":"alicloud.service.tag","operator":"NotIn","values":["","base"]},{"key":"lanemesh.io/inject","operator":"DoesNotExist"},{"key":"msePilotAutoEnable","operator":"NotIn","values":["enabled","on","true","disabled","off","false"]}]
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: tag-annotated.inject.lanemesh.io
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"NotIn","values":["disabled","off","false"]},{"key":"msePilotAutoEnable","operator":"NotIn","values":["disabled","off","false"]}]
    matchConditions:
      - { name: asks, expression: "has(object.metadata.annotations) && 'alicloud.service.tag' in object.metadata.annotations && !(object.metadata.annotations['alicloud.service.tag'] in [\"\",\"base\"])" }
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: mse-annotated.inject.lanemesh.io
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    namespaceSelector:
      matchExpressions: [{"key":"kubernetes.io/metadata.name","operator":"NotIn","values":["kube-system","kube-public","kube-node-lease"]}]
    objectSelector:
      matchExpressions: [{"key":"lanemesh.io/inject","operator":"DoesNotExist"},{"key":"msePilotAutoEnable","operator":"NotIn","values":["enabled","on","true","disabled","off","false"]}]
    matchConditions:
      - { name: asks, expression: "has(object.metadata.annotations) && 'msePilotAutoEnable' in object.metadata.annotations && (object.metadata.annotations['msePilotAutoEnable'] in [\"enabled\",\"on\",\"true\"])" }
    rules:
      - { apiGroups: [''], apiVersions: [v1], resources: [pods], operations: [CREATE] }
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /inject }
    sideEffects: None
    admissionReviewVersions: [v1]
---
# Source: lanemesh/templates/webhooks.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: lanemesh-controller
  labels:
    app.kubernetes.io/name: lanemesh-controller
    app.kubernetes.io/part-of: lanemesh
webhooks:
  - name: validate.lanemesh.io
    failurePolicy: Fail
    rules:
      - apiGroups: [lanemesh.io]
        apiVersions: ['*']
        resources: [lanegroups, lanes, plugins]
        operations: [CREATE, UPDATE]
    clientConfig:
      service: { namespace: "lanemesh-system", name: lanemesh-controller, path: /validate }
    sideEffects: None
    admissionReviewVersions: [v1]
