global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # Each target needs a `network` label, the same for nodes that should agree.
  - job_name: selfsync
    file_sd_configs:
      - files: [targets/*.json]
