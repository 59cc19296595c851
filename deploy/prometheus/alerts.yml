groups:
  - name: bna
    rules:
      - alert: BNANodeDown
        expr: up{job=~"bna.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: BNANodeNotOperating
        expr: bna_node_phase{phase="operating"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not in the network. NET shows its phase."

      - alert: BNAStationDown
        expr: bna_station_up == 0 and bna_station_expected_up == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.station }} of {{ $labels.instance }} is down. STATION says why."

      - alert: BNAStationFlapping
        expr: >-
          (increase(bna_station_detaches_total[10m]) > 3 or increase(bna_x25_restarts_total[10m]) > 3)
          and bna_station_expected_up == 1
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.station }} of {{ $labels.instance }} keeps going down and up."

      - alert: BNAHostUnreachable
        expr: bna_host_reachable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no route to host {{ $labels.remote_host }}."

      - alert: BNAHostUnavailable
        expr: bna_host_available == 0 and bna_host_reachable == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches host {{ $labels.remote_host }} but cannot greet it. HOST says why."

      # More than one fault in a hundred frames, and more than one in a minute.
      - alert: BNAStationErrorsRising
        expr: >-
          (sum without (cause) (rate(bna_station_errors_total[5m])) > 1 / 60)
          > 0.01 * sum without (direction) (rate(bna_station_frames_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Errors are rising on station {{ $labels.station }} of {{ $labels.instance }}. STATION COUNTS lists them."

      # Duplicates and replayed updates are dropped in normal operation.
      - alert: BNARouterDiscardsRising
        expr: rate(bna_router_discarded_frames_total{cause!~"duplicate|out_of_order"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is dropping frames: {{ $labels.cause }}."

      - alert: BNACertificateExpiring
        expr: (bna_certificate_expiry_timestamp_seconds > 0) - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "A certificate in {{ $labels.file }} of {{ $labels.instance }} ends within 30 days."

      # A file that cannot be read has the time 0.
      - alert: BNACertificateUnusable
        expr: bna_certificate_expiry_timestamp_seconds - time() < 3 * 86400
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.file }} of {{ $labels.instance }} cannot be read, or a certificate in it ends within 3 days."

      - alert: BNAInitFileDiffers
        expr: bna_init_file_differs == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} would not restart as it is running. NET says how its init file differs."

      - alert: BNATunnelDown
        expr: bna_tunnel_listening == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} {{ $labels.name }} of {{ $labels.instance }} is not listening. SERVICES or FORWARDS says why."

      - alert: BNALogOnsFailing
        expr: sum without (protocol) (increase(bna_service_failed_logons_total[10m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "Many log-ons at {{ $labels.instance }} have the wrong password. LOG shows where from."

      - alert: BNARequestsHeld
        expr: bna_transfer_queue_requests{state=~"held|unreadable"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The transfer queue of {{ $labels.instance }} has {{ $labels.state }} requests. REQUESTS and LOG say why."

      # A day allows for a line that is up only at night.
      - alert: BNARequestsLate
        expr: bna_transfer_queue_oldest_request_age_seconds > 25 * 3600
        labels: {severity: warning}
        annotations:
          summary: "A request at {{ $labels.instance }} has waited for over a day. REQUESTS says why."

      - alert: BNANDLLineDown
        expr: bna_ndl_line_connected == 0 and bna_ndl_line_expected_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "NDL line {{ $labels.line }} of {{ $labels.instance }} is not connected. LINES says why."

      # A station that fails is tried again and again. One that an operator has saved is not.
      - alert: BNANDLStationFailing
        expr: increase(bna_ndl_station_failures_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.station }} on NDL line {{ $labels.line }} of {{ $labels.instance }} keeps failing. TERMINALS says why."
