# Alert rules for Prometheus or vmalert.
groups:
  - name: segscope
    rules:
      - alert: SegscopeDown
        expr: up{job="segscope"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The controller at {{ $labels.instance }} does not answer. Its switches' times stay good for 30 minutes."

      - alert: SwitchNotReady
        expr: segscope_switch_ready + segscope_switch_standby == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.node }} is not programmed. `segscope show switches` says why."

      - alert: LinkDown
        expr: segscope_link_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "The link from {{ $labels.from }}/{{ $labels.port }} to {{ $labels.to }} is down."

      - alert: LinkNearlyFull
        expr: segscope_link_load_ratio > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The link from {{ $labels.from }} to {{ $labels.to }} is {{ $value | humanizePercentage }} full."

      - alert: StampSessionFailed
        expr: segscope_stamp_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No test packet of {{ $labels.measurement }} arrives."

      - alert: StampLoss
        expr: avg_over_time(segscope_stamp_loss_ratio[5m]) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.measurement }} loses {{ $value | humanizePercentage }} of its test packets."

      - alert: TraceSilent
        expr: segscope_trace_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No probe from {{ $labels.from }} reaches {{ $labels.to }}."

      - alert: TapMissesPackets
        expr: segscope_tap_active == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A tap at {{ $labels.at }} to {{ $labels.to }} misses packets. `segscope tap list` says why."

      - alert: TableNearlyFull
        expr: segscope_table_entries / segscope_table_size > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The table {{ $labels.table }} of {{ $labels.node }} is {{ $value | humanizePercentage }} full."

      - alert: PacketsDropped
        expr: sum by (node, reason) (rate(segscope_dropped_packets_total[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} drops {{ $value | humanize }} packets a second for {{ $labels.reason }}."
