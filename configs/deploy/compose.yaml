# The IEEE 39-bus example: a broker, the bench and the agent.
# They share the host's network, so that all of them listen on its loopback only.
name: gridcatch

x-gridcatch: &gridcatch
  build: ../..
  network_mode: host
  init: true
  depends_on:
    broker:
      condition: service_healthy

services:
  broker:
    image: eclipse-mosquitto:2
    network_mode: host
    configs:
      - source: mosquitto
        target: /mosquitto/config/mosquitto.conf
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "18830", -t, health, -n]
      interval: 2s

  bench:
    <<: *gridcatch
    entrypoint: [gridcatch-bench]
    command: [serve, example/site.toml, --bus, "16", --clear-ms, "200", --open, 16-17]

  agent:
    <<: *gridcatch
    command: [run, example/site.toml, --json-logs]
    restart: unless-stopped
    stop_grace_period: 60s
    volumes:
      - state:/var/lib/gridcatch

configs:
  mosquitto:
    content: |
      listener 18830 127.0.0.1
      allow_anonymous true
      set_tcp_nodelay true

volumes:
  state:
