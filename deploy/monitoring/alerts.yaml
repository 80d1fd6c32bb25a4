# Prometheus rules for Lanemesh. Scrape the admin ports with honor_labels: true: see docs/console.md.
groups:
  - name: lanemesh
    rules:
      - record: lanemesh:served:rate5m
        expr: sum by (namespace, service, lane) (rate(lanemesh_requests_total{direction="inbound"}[5m]))
      - record: lanemesh:error_share:rate5m
        expr: |
          sum by (namespace, service, lane) (rate(lanemesh_request_errors_total{direction="inbound"}[5m]))
            / lanemesh:served:rate5m
      - record: lanemesh:latency_p95:rate5m
        expr: |
          histogram_quantile(0.95,
            sum by (namespace, service, lane, le) (rate(lanemesh_request_duration_seconds_bucket{direction="inbound"}[5m])))

      - alert: LanemeshLaneErrors
        expr: |
          lanemesh:error_share:rate5m{lane!="base"}
            - on (namespace, service) group_left () lanemesh:error_share:rate5m{lane="base"} > 0.05
          and lanemesh:served:rate5m > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Lane {{ $labels.lane }} has over five points more errors than base at {{ $labels.service }}.

      - alert: LanemeshLaneSlow
        expr: |
          lanemesh:latency_p95:rate5m{lane!="base"}
            > on (namespace, service) group_left () 2 * lanemesh:latency_p95:rate5m{lane="base"} + 0.05
          and lanemesh:served:rate5m > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Lane {{ $labels.lane }} is over twice as slow as base at {{ $labels.service }}.

      - alert: LanemeshNoInstance
        expr: sum by (namespace, service, lane) (rate(lanemesh_request_errors_total{tag="none", service!=""}[5m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Requests for {{ $labels.service }} in {{ $labels.lane }} find no instance.

      # Base requests without an id are counted as lost too, so lanes must also get too small a share of the calls.
      - alert: LanemeshLaneDropped
        expr: |
          sum by (job, instance, namespace, service) (rate(lanemesh_context_lost_total[5m])) > 0
          and on (job, instance)
              sum by (job, instance) (rate(lanemesh_requests_total{direction="outbound", service!="", lane="base"}[5m]))
            / sum by (job, instance) (rate(lanemesh_requests_total{direction="outbound", service!=""}[5m]))
            > 1 - 0.75
            * sum by (job, instance) (rate(lanemesh_requests_total{direction="inbound", lane!="base"}[5m]))
            / sum by (job, instance) (rate(lanemesh_requests_total{direction="inbound"}[5m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Service {{ $labels.service }} drops the lane between a request and its calls. Run lanemesh doctor.

      - alert: LanemeshStoreUnreachable
        expr: lanemesh_store_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot reach the store, and goes on with what it last knew.'

      - alert: LanemeshStaleConfiguration
        expr: count by (cluster) (count_values by (cluster) ("revision", lanemesh_config_revision)) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Not every sidecar and gateway has the same lanes. lanemesh doctor names those that are behind.
