# Three nodes with TLS, credentials and two copies of each partition. In this folder:
#
#   mkdir -p access data/kivi1 data/kivi2 data/kivi3
#   kivi certs --dir certs kivi1 kivi2 kivi3
#   kivi credentials add admin --right admin --file access/credentials -o admin.token
#   KIVI_USER=$(id -u):$(id -g) docker compose up --build -d
#   kivi nodes --db kivi://localhost:7401,localhost:7402,localhost:7403 --ca certs/ca.crt --token-file admin.token
#
# A client on the host lists all three ports, since the names that it learns resolve only between containers.
name: kivi

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  # Only their owner can read the keys.
  user: ${KIVI_USER:?set KIVI_USER to the uid:gid that owns certs and data}
  # The health check's wget leaves a child behind for TLS, which process 1 must reap.
  init: true
  restart: unless-stopped
  stop_grace_period: 60s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    test: [CMD, wget, -q, --no-check-certificate, -O, /dev/null, "https://127.0.0.1:7421/readyz"]
    interval: 5s
    timeout: 3s
    start_period: 30s

# All have the same --join, so a node that has lost its disk joins the others, and founds no second cluster.
# The folder access is mounted, not its file, since kivi credentials replaces that.
services:
  kivi1:
    <<: *node
    command: >-
      serve --dir /data --listen 0.0.0.0:7420 --advertise kivi1:7420 --join kivi1:7420,kivi2:7420,kivi3:7420 --replicas 2
      --certs /certs --credentials /access/credentials --http 0.0.0.0:7421 --log-format json
    volumes: ["./data/kivi1:/data", "./certs/kivi1:/certs:ro", "./access:/access:ro"]
    ports: ["127.0.0.1:7401:7420", "127.0.0.1:7411:7421"]

  kivi2:
    <<: *node
    command: >-
      serve --dir /data --listen 0.0.0.0:7420 --advertise kivi2:7420 --join kivi1:7420,kivi2:7420,kivi3:7420 --replicas 2
      --certs /certs --credentials /access/credentials --http 0.0.0.0:7421 --log-format json
    volumes: ["./data/kivi2:/data", "./certs/kivi2:/certs:ro", "./access:/access:ro"]
    ports: ["127.0.0.1:7402:7420", "127.0.0.1:7412:7421"]

  kivi3:
    <<: *node
    command: >-
      serve --dir /data --listen 0.0.0.0:7420 --advertise kivi3:7420 --join kivi1:7420,kivi2:7420,kivi3:7420 --replicas 2
      --certs /certs --credentials /access/credentials --http 0.0.0.0:7421 --log-format json
    volumes: ["./data/kivi3:/data", "./certs/kivi3:/certs:ro", "./access:/access:ro"]
    ports: ["127.0.0.1:7403:7420", "127.0.0.1:7413:7421"]
