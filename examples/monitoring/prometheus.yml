# For Prometheus, or for VictoriaMetrics without `rule_files`, on the machine of `segscope run --web`.
scrape_configs:
  - job_name: segscope
    scrape_interval: 10s
    static_configs:
      - targets: [127.0.0.1:8470]

rule_files: [alerts.yml]
