# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="faultwave"}'
        values: 1x4 0x20
    alert_rule_test:
      - {eval_time: 4m, alertname: FaultwaveDown, exp_alerts: []}
      - eval_time: 7m
        alertname: FaultwaveDown
        exp_alerts:
          - exp_labels: {job: faultwave, severity: critical}
            exp_annotations:
              summary: Faultwave cannot be scraped, so the plant may be unmonitored.
  - interval: 1m
    input_series:
      - series: 'faultwave_stream_samples_total{stream="s"}'
        values: 0+100x4 400x20
    alert_rule_test:
      - {eval_time: 4m, alertname: FaultwaveSilent, exp_alerts: []}
      - eval_time: 9m
        alertname: FaultwaveSilent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Faultwave is running, but receives no samples.
  - interval: 1m
    input_series:
      - series: 'faultwave_store_failing'
        values: 0x4 1x20
    alert_rule_test:
      - {eval_time: 4m, alertname: FaultwaveStoreFailing, exp_alerts: []}
      - eval_time: 7m
        alertname: FaultwaveStoreFailing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Faultwave cannot store samples or raise alarms. /readyz says why.
  - interval: 1m
    input_series:
      - series: 'faultwave_notification_failing{destination="webhook-1"}'
        values: 0x4 1x20
    alert_rule_test:
      - {eval_time: 6m, alertname: FaultwaveNotificationsFailing, exp_alerts: []}
      - eval_time: 8m
        alertname: FaultwaveNotificationsFailing
        exp_alerts:
          - exp_labels: {destination: webhook-1, severity: critical}
            exp_annotations:
              summary: Alarms do not reach webhook-1.
  - interval: 1m
    input_series:
      - series: 'faultwave_notifications_total{destination="webhook-1", outcome="dropped"}'
        values: 0x4 1x20
    alert_rule_test:
      - {eval_time: 4m, alertname: FaultwaveNotificationDropped, exp_alerts: []}
      - eval_time: 6m
        alertname: FaultwaveNotificationDropped
        exp_alerts:
          - exp_labels: {destination: webhook-1, outcome: dropped, severity: warning}
            exp_annotations:
              summary: webhook-1 refused a notification for good.
  - interval: 1m
    input_series:
      - series: 'faultwave_alarms_unacknowledged{kind="isolated"}'
        values: 0x4 1x20
    alert_rule_test:
      - {eval_time: 19m, alertname: FaultwaveFaultUnacknowledged, exp_alerts: []}
      - eval_time: 21m
        alertname: FaultwaveFaultUnacknowledged
        exp_alerts:
          - exp_labels: {kind: isolated, severity: critical}
            exp_annotations:
              summary: A confirmed fault has waited 15 minutes for an operator.
  - interval: 1m
    input_series:
      - series: 'up{job="other"}'
        values: 1x20
    alert_rule_test:
      - {eval_time: 0m, alertname: FaultwaveDown, exp_alerts: []}
      - eval_time: 2m
        alertname: FaultwaveDown
        exp_alerts:
          - exp_labels: {job: faultwave, severity: critical}
            exp_annotations:
              summary: Faultwave cannot be scraped, so the plant may be unmonitored.
  - interval: 1m
    input_series:
      - series: 'faultwave_stream_disagreeing{stream="line"}'
        values: 0x4 1x70
    alert_rule_test:
      - {eval_time: 64m, alertname: FaultwaveMetersDisagree, exp_alerts: []}
      - eval_time: 66m
        alertname: FaultwaveMetersDisagree
        exp_alerts:
          - exp_labels: {stream: line, severity: warning}
            exp_annotations:
              summary: The meters of line have disagreed for an hour, which can hide a leak.
  - interval: 1m
    input_series:
      - series: faultwave_store_low
        values: 0x4 1x20
      - series: 'faultwave_store_shortenings_total{of="samples"}'
        values: 0x9 1+1x10
    alert_rule_test:
      - {eval_time: 4m, alertname: FaultwaveStoreLow, exp_alerts: []}
      - {eval_time: 8m, alertname: FaultwaveSamplesRemovedEarly, exp_alerts: []}
      - eval_time: 8m
        alertname: FaultwaveStoreLow
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Faultwave's store is low on room. /readyz says how low.
      - eval_time: 12m
        alertname: FaultwaveSamplesRemovedEarly
        exp_alerts:
          - exp_labels: {of: samples, severity: critical}
            exp_annotations:
              summary: Faultwave removes samples before their retention ends, for lack of room.
  - interval: 1m
    input_series:
      - series: 'faultwave_stream_overloaded{stream="a"}'
        values: 0x4 1x4 0x4
      - series: 'faultwave_stream_overloaded{stream="b"}'
        values: 0x4 1x4 0x4
    alert_rule_test:
      - {eval_time: 4m, alertname: FaultwaveOverloaded, exp_alerts: []}
      - eval_time: 8m
        alertname: FaultwaveOverloaded
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Faultwave cannot keep up with 2 of its streams, so their alarms come late.
      - {eval_time: 12m, alertname: FaultwaveOverloaded, exp_alerts: []}
