# For `promtool test rules`: each alert is quiet at first, and then fires.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'nbdraid_degraded{array="md0"}', values: 0 0 1 }
      - { series: 'nbdraid_bad_rows{array="md0"}', values: 0 0 1 }
      - { series: 'nbdraid_lost_bytes{array="md0"}', values: 0 0 4096 }
      - { series: 'nbdraid_journal_halted{array="md0"}', values: 0 0 1 }
      - { series: 'nbdraid_cache_failed{array="md0"}', values: 0 0 1 }
      - { series: 'nbdraid_failed{array="md0"}', values: 0 0 1 }
      - { series: 'nbdraid_journal_failed{array="md0"}', values: 0 0 1 }
      - { series: 'nbdraid_journal_degraded{array="md0"}', values: 0 0 1 }
      - { series: 'nbdraid_mismatch_sectors{array="md0"}', values: 0 0 8 }
      - { series: 'nbdraid_device_read_errors_total{array="md0"}', values: 3 3 4 }
    promql_expr_test:
      - expr: ALERTS
        eval_time: 1m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="NbdraidBadBlocks"}', value: 1 }
          - { labels: '{alertname="NbdraidCacheFailed"}', value: 1 }
          - { labels: '{alertname="NbdraidDataLost"}', value: 1 }
          - { labels: '{alertname="NbdraidDegraded"}', value: 1 }
          - { labels: '{alertname="NbdraidFailed"}', value: 1 }
          - { labels: '{alertname="NbdraidJournalDegraded"}', value: 1 }
          - { labels: '{alertname="NbdraidJournalHalted"}', value: 1 }
          - { labels: '{alertname="NbdraidJournalLost"}', value: 1 }
          - { labels: '{alertname="NbdraidMismatches"}', value: 1 }
          - { labels: '{alertname="NbdraidReadErrors"}', value: 1 }
