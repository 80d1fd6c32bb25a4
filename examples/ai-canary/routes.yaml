# The service `chat` needs no instances: ai-proxy-multi answers for it. It only ties the route to the lane group.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: chat
spec:
  rules:
    - http:
        paths:
          - path: /v1/chat/completions
            pathType: Exact
            backend:
              service: { name: chat, port: { number: 80 } }
---
apiVersion: lanemesh.io/v1alpha1
kind: Plugin
metadata:
  name: current-model
spec:
  type: ai-proxy-multi
  targets: { ingresses: [chat] }
  config:
    providers:
      - name: openai-compatible
        model: chat-v1
        auth: { header: { Authorization: 'Bearer $ENV://PROVIDER_KEY' } }
        # start.js puts its mock provider's port here.
        override: { endpoint: 'http://127.0.0.1:0' }
        options: { input_cost: 2, output_cost: 8 }
---
# In the gray lane this Plugin is the more specific one, so it takes the place of the one above.
apiVersion: lanemesh.io/v1alpha1
kind: Plugin
metadata:
  name: new-model
spec:
  type: ai-proxy-multi
  targets: { ingresses: [chat], lanes: [gray] }
  config:
    providers:
      - name: openai-compatible
        model: chat-v2
        auth: { header: { Authorization: 'Bearer $ENV://PROVIDER_KEY' } }
        override: { endpoint: 'http://127.0.0.1:0' }
        options: { input_cost: 3, output_cost: 12 }
---
apiVersion: lanemesh.io/v1alpha1
kind: Plugin
metadata:
  name: mask-addresses
spec:
  type: ai-data-masking
  targets: { ingresses: [chat] }
  config:
    system_deny: false
    replace_roles:
      - { regex: '%{EMAILADDRESS}', type: hash, restore: true }
---
apiVersion: lanemesh.io/v1alpha1
kind: Plugin
metadata:
  name: statistics
spec:
  type: ai-statistics
  targets: { ingresses: [chat] }
