# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a station that should be up is down; a switched one is merely idle
    interval: 1m
    input_series:
      - {series: 'bna_station_up{instance="A",station="ATOB"}', values: 1 1 0 0 0 1}
      - {series: 'bna_station_expected_up{instance="A",station="ATOB"}', values: 1x5}
      - {series: 'bna_station_up{instance="A",station="MODEM"}', values: 0x5}
      - {series: 'bna_station_expected_up{instance="A",station="MODEM"}', values: 0x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: BNAStationDown}
      - eval_time: 3m
        alertname: BNAStationDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, station: ATOB}
            exp_annotations: {summary: Station ATOB of A is down. STATION says why.}
      - {eval_time: 5m, alertname: BNAStationDown}

  - name: a dedicated line flaps; one outage and many dialed calls do not count
    interval: 1m
    input_series:
      - {series: 'bna_station_detaches_total{instance="A",station="ATOB"}', values: 0+1x10}
      - {series: 'bna_station_expected_up{instance="A",station="ATOB"}', values: 1x10}
      - {series: 'bna_station_detaches_total{instance="A",station="ATOD"}', values: 0x4 1x5}
      - {series: 'bna_station_expected_up{instance="A",station="ATOD"}', values: 1x10}
      - {series: 'bna_station_detaches_total{instance="A",station="MODEM"}', values: 0+1x10}
      - {series: 'bna_station_expected_up{instance="A",station="MODEM"}', values: 0x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: BNAStationFlapping
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, station: ATOB}
            exp_annotations: {summary: Station ATOB of A keeps going down and up.}

  - name: one host has no route, and another fails its greeting
    interval: 1m
    input_series:
      - {series: 'bna_host_reachable{instance="A",remote_host="B"}', values: 0x5}
      - {series: 'bna_host_available{instance="A",remote_host="B"}', values: 0x5}
      - {series: 'bna_host_reachable{instance="A",remote_host="C"}', values: 1x5}
      - {series: 'bna_host_available{instance="A",remote_host="C"}', values: 0x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: BNAHostUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, instance: A, remote_host: B}
            exp_annotations: {summary: A has no route to host B.}
      - eval_time: 3m
        alertname: BNAHostUnavailable
        exp_alerts:
          - exp_labels: {severity: critical, instance: A, remote_host: C}
            exp_annotations: {summary: A reaches host C but cannot greet it. HOST says why.}

  - name: the same errors matter on a quiet line and not on a busy one
    interval: 1m
    input_series:
      - {series: 'bna_station_errors_total{instance="A",station="QUIET",cause="fcs"}', values: 0+30x12}
      - {series: 'bna_station_frames_total{instance="A",station="QUIET",direction="sent"}', values: 0+300x12}
      - {series: 'bna_station_errors_total{instance="A",station="BUSY",cause="fcs"}', values: 0+30x12}
      - {series: 'bna_station_frames_total{instance="A",station="BUSY",direction="sent"}', values: 0+300000x12}
      - {series: 'bna_router_discarded_frames_total{instance="A",cause="queue_full"}', values: 0+600x12}
      - {series: 'bna_router_discarded_frames_total{instance="A",cause="duplicate"}', values: 0+600x12}
      - {series: 'bna_service_failed_logons_total{instance="A",protocol="odt"}', values: 0+2x12}
    alert_rule_test:
      - eval_time: 12m
        alertname: BNAStationErrorsRising
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, station: QUIET}
            exp_annotations: {summary: Errors are rising on station QUIET of A. STATION COUNTS lists them.}
      - eval_time: 12m
        alertname: BNARouterDiscardsRising
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, cause: queue_full}
            exp_annotations: {summary: "A is dropping frames: queue_full."}
      - eval_time: 12m
        alertname: BNALogOnsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: A}
            exp_annotations: {summary: Many log-ons at A have the wrong password. LOG shows where from.}

  - name: one node is gone, and another has left the network
    interval: 1m
    input_series:
      - {series: 'up{job="bna-lab",instance="A"}', values: 0x6}
      - {series: 'up{job="other",instance="Z"}', values: 0x6}
      - {series: 'bna_node_phase{instance="B",phase="operating"}', values: 0x6}
    alert_rule_test:
      - eval_time: 6m
        alertname: BNANodeDown
        exp_alerts:
          - exp_labels: {severity: critical, job: bna-lab, instance: A}
            exp_annotations: {summary: A does not answer scrapes.}
      - eval_time: 6m
        alertname: BNANodeNotOperating
        exp_alerts:
          - exp_labels: {severity: warning, instance: B, phase: operating}
            exp_annotations: {summary: B is not in the network. NET shows its phase.}

  - name: certificates run out, an init file drifts, and a tunnel is down
    interval: 1m
    input_series:
      - {series: 'bna_certificate_expiry_timestamp_seconds{instance="A",file="year.crt"}', values: 31536000x70}
      - {series: 'bna_certificate_expiry_timestamp_seconds{instance="A",file="week.crt"}', values: 604800x70}
      - {series: 'bna_certificate_expiry_timestamp_seconds{instance="A",file="gone.crt"}', values: 0x70}
      - {series: 'bna_init_file_differs{instance="A"}', values: 1x70}
      - {series: 'bna_init_file_differs{instance="B"}', values: 0x30 1x39}
      - {series: 'bna_tunnel_listening{instance="A",kind="forward",name="WEB"}', values: 0x70}
      - {series: 'bna_tunnel_listening{instance="A",kind="service",name="SSH"}', values: 1x70}
    alert_rule_test:
      - eval_time: 65m
        alertname: BNACertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, file: week.crt}
            exp_annotations: {summary: A certificate in week.crt of A ends within 30 days.}
      - eval_time: 65m
        alertname: BNACertificateUnusable
        exp_alerts:
          - exp_labels: {severity: critical, instance: A, file: gone.crt}
            exp_annotations: {summary: "gone.crt of A cannot be read, or a certificate in it ends within 3 days."}
      - eval_time: 65m
        alertname: BNAInitFileDiffers
        exp_alerts:
          - exp_labels: {severity: warning, instance: A}
            exp_annotations: {summary: A would not restart as it is running. NET says how its init file differs.}
      - eval_time: 65m
        alertname: BNATunnelDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, kind: forward, name: WEB}
            exp_annotations: {summary: The forward WEB of A is not listening. SERVICES or FORWARDS says why.}

  - name: a request is held, and another is late
    interval: 1m
    input_series:
      - {series: 'bna_transfer_queue_requests{instance="A",state="held"}', values: 1x20}
      - {series: 'bna_transfer_queue_requests{instance="B",state="waiting"}', values: 9x20}
      - {series: 'bna_transfer_queue_oldest_request_age_seconds{instance="A"}', values: 80000+60x20}
      - {series: 'bna_transfer_queue_oldest_request_age_seconds{instance="B"}', values: 90000+60x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: BNARequestsHeld
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, state: held}
            exp_annotations: {summary: The transfer queue of A has held requests. REQUESTS and LOG say why.}
      - eval_time: 20m
        alertname: BNARequestsLate
        exp_alerts:
          - exp_labels: {severity: warning, instance: B}
            exp_annotations: {summary: A request at B has waited for over a day. REQUESTS says why.}

  - name: an NDL line is lost and a station fails, beside a dial-in line and a station that failed once
    interval: 1m
    input_series:
      - {series: 'bna_ndl_line_connected{instance="A",line="DROP"}', values: 1x5 0x15}
      - {series: 'bna_ndl_line_expected_up{instance="A",line="DROP"}', values: 1x20}
      - {series: 'bna_ndl_line_connected{instance="A",line="DIALUP"}', values: 0x20}
      - {series: 'bna_ndl_line_expected_up{instance="A",line="DIALUP"}', values: 0x20}
      - {series: 'bna_ndl_line_connected{instance="A",line="YARD"}', values: 1x20}
      - {series: 'bna_ndl_line_expected_up{instance="A",line="YARD"}', values: 1x20}
      - {series: 'bna_ndl_station_failures_total{instance="A",line="YARD",station="ONE"}', values: 0+1x20}
      - {series: 'bna_ndl_station_failures_total{instance="A",line="YARD",station="TWO"}', values: 0x17 1x2}
    alert_rule_test:
      - eval_time: 20m
        alertname: BNANDLLineDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, line: DROP}
            exp_annotations: {summary: NDL line DROP of A is not connected. LINES says why.}
      - eval_time: 20m
        alertname: BNANDLStationFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: A, line: YARD, station: ONE}
            exp_annotations: {summary: Station ONE on NDL line YARD of A keeps failing. TERMINALS says why.}
