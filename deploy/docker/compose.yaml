# Four nodes in a square, each line on a private network of its own:
#
#   A --- B      B is the better relay between A and D.
#   |     |      The lines have no TLS and no passwords,
#   C --- D      so keep them private.

x-node: &node
  image: bna
  build: {context: ../.., dockerfile: deploy/docker/Dockerfile}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: ["/run/bna:uid=65532,gid=65532"]

services:
  a:
    <<: *node
    command: [--init, /etc/bna/a.init, --http, ":9490"]
    volumes: ["./nodes:/etc/bna:ro", "a-state:/var/lib/bna", "a-files:/srv/bna"]
    networks: [ab, ac, watch]
    ports: ["127.0.0.1:9490:9490"]
  b:
    <<: *node
    command: [--init, /etc/bna/b.init, --http, ":9490"]
    volumes: ["./nodes:/etc/bna:ro", "b-state:/var/lib/bna", "b-files:/srv/bna"]
    networks: {ab: {aliases: [b.ab]}, bd: {aliases: [b.bd]}, watch: {}}
  c:
    <<: *node
    command: [--init, /etc/bna/c.init, --http, ":9490"]
    volumes: ["./nodes:/etc/bna:ro", "c-state:/var/lib/bna", "c-files:/srv/bna"]
    networks: {ac: {aliases: [c.ac]}, cd: {aliases: [c.cd]}, watch: {}}
  d:
    <<: *node
    command: [--init, /etc/bna/d.init, --http, ":9490"]
    volumes: ["./nodes:/etc/bna:ro", "d-state:/var/lib/bna", "d-files:/srv/bna"]
    networks: [bd, cd, watch]

  prometheus:
    profiles: [prometheus]
    image: prom/prometheus
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    networks: [watch]
    ports: ["127.0.0.1:9090:9090"]

networks:
  ab: {internal: true}
  ac: {internal: true}
  bd: {internal: true}
  cd: {internal: true}
  watch: {}

volumes: {a-state: {}, a-files: {}, b-state: {}, b-files: {}, c-state: {}, c-files: {}, d-state: {}, d-files: {}}
