# The paper's experiment on 8 agents and a coordinator: docker compose up
# On another graph: ABNET_GRAPH=g2 docker compose up. For a network of your own, see abnet new.
# Written by `make compose.yaml`.
services:
  credentials:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    build:
      context: .
      dockerfile: compose/Dockerfile
      args: {BASE_IMAGE: '${BASE_IMAGE:-python:3.12-slim}'}
    pull_policy: build
    entrypoint: [python3, -m, abnet_cli.deploy.demo_network, /network]
    environment: {ABNET_GRAPH: '${ABNET_GRAPH:-g1}'}
    volumes: ['coordinator:/network/coordinator', 'agent0:/network/agents/agent0', 'agent1:/network/agents/agent1', 'agent2:/network/agents/agent2',
      'agent3:/network/agents/agent3', 'agent4:/network/agents/agent4', 'agent5:/network/agents/agent5', 'agent6:/network/agents/agent6',
      'agent7:/network/agents/agent7', 'operator:/network/operator']
    network_mode: none
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  coordinator:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [coordinator, /network/coordinator]
    ports: ['127.0.0.1:8000:8000']
    volumes: ['coordinator:/network/coordinator', 'operator:/network/operator:ro']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8000); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent0:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent0]
    ports: ['127.0.0.1:8001:8001']
    volumes: ['agent0:/network/agents/agent0']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8001); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent1:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent1]
    ports: ['127.0.0.1:8002:8002']
    volumes: ['agent1:/network/agents/agent1']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8002); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent2:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent2]
    ports: ['127.0.0.1:8003:8003']
    volumes: ['agent2:/network/agents/agent2']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8003); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent3:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent3]
    ports: ['127.0.0.1:8004:8004']
    volumes: ['agent3:/network/agents/agent3']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8004); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent4:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent4]
    ports: ['127.0.0.1:8005:8005']
    volumes: ['agent4:/network/agents/agent4']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8005); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent5:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent5]
    ports: ['127.0.0.1:8006:8006']
    volumes: ['agent5:/network/agents/agent5']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8006); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent6:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent6]
    ports: ['127.0.0.1:8007:8007']
    volumes: ['agent6:/network/agents/agent6']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8007); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent7:
    image: ${ABNET_IMAGE:-abnet:0.5.0}
    pull_policy: never
    command: [node, /network/agents/agent7]
    ports: ['127.0.0.1:8008:8008']
    volumes: ['agent7:/network/agents/agent7']
    depends_on:
      credentials: {condition: service_completed_successfully}
    labels: {abnet.graph: '${ABNET_GRAPH:-g1}'}
    healthcheck:
      test: [CMD, python3, -Sc, 'import http.client as h; c = h.HTTPConnection(''127.0.0.1'', 8008); c.request(''GET'', ''/readyz'');
          raise SystemExit(c.getresponse().status != 200)']
      interval: 5s
      timeout: 10s
      retries: 24
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
volumes:
  coordinator: {}
  agent0: {}
  agent1: {}
  agent2: {}
  agent3: {}
  agent4: {}
  agent5: {}
  agent6: {}
  agent7: {}
  operator: {}
