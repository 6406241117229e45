# Three NATS servers, two nodes and a proxy. docs/how-to/cluster.md says how to start it.
name: faultwave-cluster

x-nats: &nats
  image: nats:2-alpine
  command: [nats-server, --config, /etc/nats/nats.conf]
  healthcheck:
    test: [CMD, wget, -q, --spider, "http://127.0.0.1:8222/healthz"]
    interval: 5s
  networks: [store]
  restart: unless-stopped

# The letter in front keeps NATS from reading a token that begins with a digit as a number.
x-token: &token "t${NATS_TOKEN:?Set NATS_TOKEN to random letters and digits}"

x-node: &node
  build: ../..
  environment:
    FAULTWAVE_NATS: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    FAULTWAVE_NATS_TOKEN: *token
    FAULTWAVE_TOKENS: "admin:admin:${ADMIN_TOKEN:?Set ADMIN_TOKEN to random letters and digits}${MORE_TOKENS:+,}${MORE_TOKENS:-}"
    FAULTWAVE_NATS_CAPACITY: ${FAULTWAVE_NATS_CAPACITY:-}
    FAULTWAVE_NATS_STORE: ${FAULTWAVE_NATS_STORE:-}
    FAULTWAVE_NATS_LOST_STORE: ${FAULTWAVE_NATS_LOST_STORE:-}
    FAULTWAVE_WEBHOOK: ${FAULTWAVE_WEBHOOK:-}
    FAULTWAVE_ALERTMANAGER: ${FAULTWAVE_ALERTMANAGER:-}
  depends_on:
    nats-1: {condition: service_healthy}
    nats-2: {condition: service_healthy}
    nats-3: {condition: service_healthy}
  networks: [store, default]
  cap_drop: [ALL]
  restart: unless-stopped

services:
  nats-1:
    <<: *nats
    environment: {SERVER_NAME: nats-1, NATS_TOKEN: *token}
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]
  nats-2:
    <<: *nats
    environment: {SERVER_NAME: nats-2, NATS_TOKEN: *token}
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]
  nats-3:
    <<: *nats
    environment: {SERVER_NAME: nats-3, NATS_TOKEN: *token}
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]

  node-1: *node
  node-2: *node

  proxy:
    image: caddy:2-alpine
    depends_on: [node-1, node-2]
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["./Caddyfile:/etc/caddy/Caddyfile:ro"]
    restart: unless-stopped

networks:
  store: {internal: true}

volumes:
  nats-1:
  nats-2:
  nats-3:
