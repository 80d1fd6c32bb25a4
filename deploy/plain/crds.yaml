# Made by "npm run generate" from core/lanes/resources.ts.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: lanegroups.lanemesh.io
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: lanemesh.io
  scope: Namespaced
  names:
    kind: LaneGroup
    plural: lanegroups
    singular: lanegroup
    shortNames:
      - lg
    categories:
      - lanemesh
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Services
          type: string
          jsonPath: .status.services
        - name: Lanes
          type: integer
          jsonPath: .status.lanes
        - name: Instances
          type: integer
          jsonPath: .status.instances
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: InForce
          type: string
          jsonPath: .status.conditions[?(@.type=="InForce")].status
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: The services that are released together, and where requests enter them.
          required:
            - spec
          properties:
            spec:
              type: object
              required:
                - services
              properties:
                services:
                  type: array
                  description: The services that the group's lanes reach, in any letter case.
                  items:
                    x-kubernetes-preserve-unknown-fields: true
                entry:
                  type: object
                  description: Where requests from outside are put in lanes.
                  properties:
                    gateway:
                      type: boolean
                      description: Whether the gateway puts requests for these services in lanes.
                      default: true
                    services:
                      type: array
                      description: Services of the group whose sidecars put requests in lanes, behind someone else's ingress.
                      items:
                        x-kubernetes-preserve-unknown-fields: true
                    trustIncoming:
                      type: boolean
                      description: Whether an outside client may name its own lane. If not, the lane that it claims is dropped.
                      default: false
                  x-kubernetes-preserve-unknown-fields: true
                directCalls:
                  type: string
                  description: "What a tagged instance does with a request that has no lane, from a caller with no sidecar. Without it, `serve`: someone else's canary Ingress may have meant it. `handOver` passes it to base."
                  enum:
                    - serve
                    - handOver
              x-kubernetes-preserve-unknown-fields: true
            status:
              type: object
              description: Written by the controller.
              properties:
                observedGeneration:
                  type: integer
                conditions:
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                    properties:
                      type:
                        type: string
                      status:
                        type: string
                      reason:
                        type: string
                      message:
                        type: string
                      observedGeneration:
                        type: integer
                      lastTransitionTime:
                        type: string
                        format: date-time
              x-kubernetes-preserve-unknown-fields: true
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: lanes.lanemesh.io
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: lanemesh.io
  scope: Namespaced
  names:
    kind: Lane
    plural: lanes
    singular: lane
    shortNames:
      - ln
    categories:
      - lanemesh
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Group
          type: string
          jsonPath: .spec.group
        - name: Tag
          type: string
          jsonPath: .status.tag
        - name: Enabled
          type: boolean
          jsonPath: .status.enabled
        - name: Rule
          type: string
          jsonPath: .status.rule
        - name: Instances
          type: integer
          jsonPath: .status.instances
        - name: Rollout
          type: string
          jsonPath: .status.rollout
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: InForce
          type: string
          jsonPath: .status.conditions[?(@.type=="InForce")].status
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: Which requests go to the instances with one tag.
          required:
            - spec
          properties:
            spec:
              type: object
              required:
                - group
              properties:
                group:
                  description: The lane group, in the same namespace.
                  x-kubernetes-preserve-unknown-fields: true
                tag:
                  description: The tag of the instances that serve the lane. Without it, the lane's name. `base` is reserved.
                  x-kubernetes-preserve-unknown-fields: true
                enabled:
                  type: boolean
                  description: A disabled lane takes no requests. Those in it have a few seconds to finish, and then go to base.
                  default: true
                fallback:
                  type: string
                  description: Where a request goes when a service has no instance with the tag. `none` answers 503.
                  default: base
                  enum:
                    - base
                    - none
                priority:
                  description: Lanes are tried from the highest priority down, then by name.
                  default: 0
                  x-kubernetes-preserve-unknown-fields: true
                match:
                  type: object
                  description: The requests that the lane takes. It has either `all` or `any`.
                  properties:
                    all:
                      type: array
                      description: Conditions that must all hold.
                      items:
                        type: object
                        properties:
                          header:
                            description: The name of a request header, in any letter case.
                            x-kubernetes-preserve-unknown-fields: true
                          cookie:
                            description: The name of a cookie.
                            x-kubernetes-preserve-unknown-fields: true
                          query:
                            description: The name of a query parameter.
                            x-kubernetes-preserve-unknown-fields: true
                          equals:
                            description: Holds when the value is exactly this.
                            x-kubernetes-preserve-unknown-fields: true
                          notEquals:
                            description: Holds when the value is present and is not this.
                            x-kubernetes-preserve-unknown-fields: true
                          in:
                            type: array
                            description: Holds when the value is one of these.
                            items:
                              x-kubernetes-preserve-unknown-fields: true
                          prefix:
                            description: Holds when the value starts with this.
                            x-kubernetes-preserve-unknown-fields: true
                          regex:
                            description: Holds when this RE2 pattern matches the whole value.
                            x-kubernetes-preserve-unknown-fields: true
                          percent:
                            description: Holds when `hash(value) % 100` is below this whole number.
                            x-kubernetes-preserve-unknown-fields: true
                        x-kubernetes-preserve-unknown-fields: true
                    any:
                      type: array
                      description: Conditions of which one must hold.
                      items:
                        type: object
                        properties:
                          header:
                            description: The name of a request header, in any letter case.
                            x-kubernetes-preserve-unknown-fields: true
                          cookie:
                            description: The name of a cookie.
                            x-kubernetes-preserve-unknown-fields: true
                          query:
                            description: The name of a query parameter.
                            x-kubernetes-preserve-unknown-fields: true
                          equals:
                            description: Holds when the value is exactly this.
                            x-kubernetes-preserve-unknown-fields: true
                          notEquals:
                            description: Holds when the value is present and is not this.
                            x-kubernetes-preserve-unknown-fields: true
                          in:
                            type: array
                            description: Holds when the value is one of these.
                            items:
                              x-kubernetes-preserve-unknown-fields: true
                          prefix:
                            description: Holds when the value starts with this.
                            x-kubernetes-preserve-unknown-fields: true
                          regex:
                            description: Holds when this RE2 pattern matches the whole value.
                            x-kubernetes-preserve-unknown-fields: true
                          percent:
                            description: Holds when `hash(value) % 100` is below this whole number.
                            x-kubernetes-preserve-unknown-fields: true
                        x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-preserve-unknown-fields: true
                ratio:
                  description: The lane's share of the requests that no lane's `match` took.
                  x-kubernetes-preserve-unknown-fields: true
                stickyBy:
                  type: object
                  description: One header, cookie or query parameter. The same value always falls on the same side of `ratio`.
                  properties:
                    header:
                      description: The name of a request header, in any letter case.
                      x-kubernetes-preserve-unknown-fields: true
                    cookie:
                      description: The name of a cookie.
                      x-kubernetes-preserve-unknown-fields: true
                    query:
                      description: The name of a query parameter.
                      x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-preserve-unknown-fields: true
                routes:
                  type: array
                  description: Limits `match` and `ratio` to these hosts and paths.
                  items:
                    type: object
                    properties:
                      host:
                        description: A host, or `*.example.com` for any one label. Without it, every host.
                        x-kubernetes-preserve-unknown-fields: true
                      pathPrefix:
                        description: "Whole path segments: `/a` holds `/a` and `/a/b`, not `/ab`. Without it, every path."
                        x-kubernetes-preserve-unknown-fields: true
                      ratio:
                        description: Replaces the lane's `ratio` on this route.
                        x-kubernetes-preserve-unknown-fields: true
                    x-kubernetes-preserve-unknown-fields: true
                rollout:
                  type: object
                  description: Raises the ratio in steps, and turns the lane off if it does worse than base.
                  required:
                    - steps
                  properties:
                    steps:
                      type: array
                      description: The steps, in order. After the last, the lane stays at its ratio.
                      items:
                        type: object
                        required:
                          - ratio
                          - duration
                        properties:
                          ratio:
                            description: The lane's share during the step.
                            x-kubernetes-preserve-unknown-fields: true
                          duration:
                            description: The least time for which the step is watched, such as `90s`, `5m` or `1h30m`.
                            x-kubernetes-preserve-unknown-fields: true
                          pause:
                            type: boolean
                            description: Whether to wait for a person once the step has passed.
                        x-kubernetes-preserve-unknown-fields: true
                    revision:
                      description: Any text, such as the image tag. Changing it starts the rollout again, also after a rollback.
                      x-kubernetes-preserve-unknown-fields: true
                    errorTolerance:
                      description: Percentage points. A step passes only once the lane's error rate is surely less than this above base.
                      x-kubernetes-preserve-unknown-fields: true
                    latencyTolerance:
                      description: How many percent the lane's mean latency may be above base. Up to 10 ms more is always allowed.
                      default: 50
                      x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-preserve-unknown-fields: true
              x-kubernetes-preserve-unknown-fields: true
            status:
              type: object
              description: Written by the controller.
              properties:
                observedGeneration:
                  type: integer
                conditions:
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                    properties:
                      type:
                        type: string
                      status:
                        type: string
                      reason:
                        type: string
                      message:
                        type: string
                      observedGeneration:
                        type: integer
                      lastTransitionTime:
                        type: string
                        format: date-time
              x-kubernetes-preserve-unknown-fields: true
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: plugins.lanemesh.io
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: lanemesh.io
  scope: Namespaced
  names:
    kind: Plugin
    plural: plugins
    singular: plugin
    shortNames:
      - lmp
    categories:
      - lanemesh
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Type
          type: string
          jsonPath: .spec.type
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: InForce
          type: string
          jsonPath: .status.conditions[?(@.type=="InForce")].status
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: A plugin, its settings, and the requests that it applies to.
          required:
            - spec
          properties:
            spec:
              type: object
              required:
                - type
              properties:
                type:
                  description: Which plugin this is, such as `proxy-cache`.
                  x-kubernetes-preserve-unknown-fields: true
                targets:
                  type: object
                  description: What the plugin applies to. Without it, the whole gateway.
                  properties:
                    ingresses:
                      type: array
                      description: Ingresses, by name, at the gateway.
                      items:
                        x-kubernetes-preserve-unknown-fields: true
                    hosts:
                      type: array
                      description: Hosts at the gateway.
                      items:
                        x-kubernetes-preserve-unknown-fields: true
                    services:
                      type: array
                      description: Services, in whose sidecars the plugin runs.
                      items:
                        x-kubernetes-preserve-unknown-fields: true
                    lanes:
                      type: array
                      description: Only requests in the lanes with these tags. `base` names untagged requests.
                      items:
                        x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-preserve-unknown-fields: true
                config:
                  type: object
                  description: The settings of this type of plugin.
                  x-kubernetes-preserve-unknown-fields: true
              x-kubernetes-preserve-unknown-fields: true
            status:
              type: object
              description: Written by the controller.
              properties:
                observedGeneration:
                  type: integer
                conditions:
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                    properties:
                      type:
                        type: string
                      status:
                        type: string
                      reason:
                        type: string
                      message:
                        type: string
                      observedGeneration:
                        type: integer
                      lastTransitionTime:
                        type: string
                        format: date-time
              x-kubernetes-preserve-unknown-fields: true
