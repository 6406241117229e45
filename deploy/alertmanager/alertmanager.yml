route:
  receiver: operators
  group_by: [alertname, stream]
  # An alert that is resolved within this wait reaches no one.
  group_wait: 0s
  group_interval: 30s
  repeat_interval: 4h

receivers:
  # Add your email_configs, webhook_configs or the like. Until then, alerts show only on Alertmanager's page.
  - name: operators
