# Scrapes a node started with --http 127.0.0.1:9490, and a lab started with
# bnad lab --http 127.0.0.1:9491.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bna
    static_configs:
      - targets: ["127.0.0.1:9490"]

  # The lab lists its nodes, and names each instance after its host.
  - job_name: bna-lab
    scrape_interval: 5s
    http_sd_configs:
      - url: http://127.0.0.1:9491/targets
        refresh_interval: 10s
