# The demo: `docker compose up`. docs/guides/compose.md has the details.
#
#   AGENTS=12 ALGORITHM=walkman docker compose up
#   WATCH=0 docker compose up       at full speed, and without keeping the page up

# Both services get all of these, so that a change to any replaces every container and its state.
x-run: &run
  PEEROPT_SET: network.agents=${AGENTS:-8} algorithm.name=${ALGORITHM:-defw}
  PEEROPT_COORDINATOR: coordinator:7700
  PEEROPT_INSECURE: "1" # the data is public, and only the page is published
  PEEROPT_WAIT: "20"
  PEEROPT_PAGE: 0.0.0.0:${PAGE_PORT:-7780}
  PEEROPT_PACE: ${PACE:-1}
  PEEROPT_PACE_FOR: ${WATCH:-5}
  PEEROPT_LINGER: ${WATCH:-20}

services:
  coordinator:
    image: peeropt
    build:
      context: .
      dockerfile: docker/Dockerfile
    pull_policy: never
    init: true
    entrypoint: [peeropt-coordinate, /opt/peeropt/demo/demo.toml, --listen, "0.0.0.0:7700"]
    environment:
      <<: *run
      HELD_OUT: /opt/peeropt/demo/breast-cancer-test.csv
    networks: [default, agents]
    ports:
      - 127.0.0.1:${PAGE_PORT:-7780}:${PAGE_PORT:-7780}

  agent:
    image: peeropt # built for the coordinator, which comes first
    pull_policy: never
    depends_on: [coordinator]
    init: true
    command:
      - agent
      - --data=/opt/peeropt/demo/breast-cancer-train.csv
      - --divide
      - --listen=0.0.0.0:7701
    environment: *run
    networks: [agents]
    # An agent also exits with an error when the run fails, so restarts and waits are bounded.
    restart: on-failure:3
    deploy:
      replicas: ${AGENTS:-8}

networks:
  agents:
    internal: true
