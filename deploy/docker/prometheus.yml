global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: bna
    static_configs:
      - targets: ["a:9490", "b:9490", "c:9490", "d:9490"]
