global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [rules.yaml]
scrape_configs:
  - job_name: arrayplan
    static_configs:
      - targets: ["planner:9464", "environment:9464", "propagation:9464", "optimization:9464", "validation:9464"]
