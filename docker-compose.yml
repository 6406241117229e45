# docker compose up --build                        the service, fed by a demo producer
# docker compose --profile monitoring up --build   with Prometheus and Alertmanager
# docker compose --profile bridge up --build       with an MQTT broker, a plant that publishes, and the bridge
name: faultwave

x-faultwave: &faultwave
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # Makes random tokens on the first start. Only the one for reading is open to other users.
  tokens:
    <<: *faultwave
    volumes: ["secrets:/run/secrets"]
    command:
      - sh
      - -ec
      - |
        umask 077
        for file in /run/secrets/admin_token /run/secrets/read_token; do
          [ -s $$file ] || python -c "import secrets; print(secrets.token_urlsafe(32))" > $$file
        done
        chmod 644 /run/secrets/read_token

  faultwave:
    <<: *faultwave
    depends_on:
      tokens: {condition: service_completed_successfully}
    command:
      - sh
      - -ec
      - |
        export FAULTWAVE_TOKENS="admin:admin:$$(cat /run/secrets/admin_token),reader:read:$$(cat /run/secrets/read_token)"
        exec faultwave serve
    environment:
      MPLCONFIGDIR: /tmp/matplotlib
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data", "secrets:/run/secrets:ro"]
    restart: unless-stopped

  demo:
    <<: *faultwave
    depends_on:
      faultwave: {condition: service_healthy}
    command:
      - sh
      - -ec
      - |
        export FAULTWAVE_TOKEN="$$(cat /run/secrets/admin_token)"
        exec python /deploy/demo_producer.py http://faultwave:8000
    healthcheck: {disable: true}
    volumes: ["./deploy:/deploy:ro", "secrets:/run/secrets:ro"]
    init: true
    restart: on-failure

  broker:
    image: eclipse-mosquitto:2.0.22
    profiles: [bridge]
    volumes:
      - ./deploy/bridge/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    restart: unless-stopped

  plant:
    <<: *faultwave
    profiles: [bridge]
    depends_on:
      broker: {condition: service_started}
      faultwave: {condition: service_healthy}
    command: [python, /deploy/bridge/plant.py, "http://faultwave:8000", /run/secrets/admin_token, broker, "1883"]
    healthcheck: {disable: true}
    volumes: ["./deploy:/deploy:ro", "secrets:/run/secrets:ro"]
    init: true
    restart: on-failure

  bridge:
    <<: *faultwave
    profiles: [bridge]
    depends_on: [broker, faultwave]
    command: [faultwave, bridge, /deploy/bridge/bridge.yaml]
    healthcheck: {disable: true}
    volumes: ["./deploy:/deploy:ro", "buffer:/data", "secrets:/run/secrets:ro"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    depends_on: [faultwave, alertmanager]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
      - secrets:/run/secrets:ro
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    profiles: [monitoring]
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    restart: unless-stopped

volumes:
  data:
  secrets:
  broker:
  buffer:
  prometheus:
  alertmanager:
