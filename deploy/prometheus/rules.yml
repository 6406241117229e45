# These watch the service itself. It sends the plant's alarms to Alertmanager directly, since a scrape
# could miss a short one.
groups:
  - name: faultwave
    rules:
      - alert: FaultwaveDown
        expr: up{job="faultwave"} == 0 or absent(up{job="faultwave"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Faultwave cannot be scraped, so the plant may be unmonitored.
      - alert: FaultwaveSilent
        expr: sum by (job, instance) (rate(faultwave_stream_samples_total[2m])) == 0 or faultwave_streams == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Faultwave is running, but receives no samples.
      - alert: FaultwaveOverloaded
        expr: sum by (job, instance) (faultwave_stream_overloaded) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Faultwave cannot keep up with {{ $value }} of its streams, so their alarms come late."
      - alert: FaultwaveStoreFailing
        expr: faultwave_store_failing == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Faultwave cannot store samples or raise alarms. /readyz says why.
      - alert: FaultwaveStoreLow
        expr: faultwave_store_low == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Faultwave's store is low on room. /readyz says how low.
      - alert: FaultwaveSamplesRemovedEarly
        expr: increase(faultwave_store_shortenings_total[30m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Faultwave removes {{ $labels.of }} before their retention ends, for lack of room."
      - alert: FaultwaveNotificationsFailing
        expr: faultwave_notification_failing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Alarms do not reach {{ $labels.destination }}."
      - alert: FaultwaveNotificationDropped
        expr: increase(faultwave_notifications_total{outcome="dropped"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.destination }} refused a notification for good."
      - alert: FaultwaveFaultUnacknowledged
        expr: faultwave_alarms_unacknowledged{kind="isolated"} > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A confirmed fault has waited 15 minutes for an operator.
      - alert: FaultwaveMetersDisagree
        expr: faultwave_stream_disagreeing == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The meters of {{ $labels.stream }} have disagreed for an hour, which can hide a leak."
