# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="warmshelf", instance="bad"}', values: 0x60}
      - {series: 'up{job="warmshelf", instance="good"}', values: 0 1x59}
    alert_rule_test:
      - {alertname: WarmshelfDown, eval_time: 1m, exp_alerts: []}
      - alertname: WarmshelfDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: critical}
            exp_annotations: {summary: "The server does not answer scrapes."}

  - interval: 1m
    input_series:
      - {series: 'memcached_up{job="warmshelf", instance="bad"}', values: 0x60}
      - {series: 'memcached_up{job="warmshelf", instance="good"}', values: 0x20 1x40}
    alert_rule_test:
      - {alertname: WarmshelfNotServing, eval_time: 20m, exp_alerts: []}
      - alertname: WarmshelfNotServing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: critical}
            exp_annotations: {summary: "The server has not taken clients for half an hour."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_restart_save_fits{job="warmshelf", instance="bad"}', values: 0x60}
      - {series: 'warmshelf_restart_save_fits{job="warmshelf", instance="good"}', values: 1x60}
    alert_rule_test:
      - {alertname: WarmshelfSaveWillNotFit, eval_time: 5m, exp_alerts: []}
      - alertname: WarmshelfSaveWillNotFit
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning}
            exp_annotations: {summary: "A stop now would lose some or all of the cache."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_restart_load_outcome{job="warmshelf", instance="bad", outcome="too_old"}', values: 1x90}
      - {series: 'warmshelf_restart_load_outcome{job="warmshelf", instance="good", outcome="too_old"}', values: 0x90}
      - {series: 'warmshelf_restart_load_outcome{job="warmshelf", instance="good", outcome="no_file"}', values: 1x90}
      - {series: 'memcached_uptime_seconds{job="warmshelf", instance="bad"}', values: 0+60x90}
      - {series: 'memcached_uptime_seconds{job="warmshelf", instance="good"}', values: 0+60x90}
    alert_rule_test:
      - alertname: WarmshelfStartedEmpty
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning, outcome: too_old}
            exp_annotations: {summary: "The saved cache was not loaded."}
      - {alertname: WarmshelfStartedEmpty, eval_time: 70m, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_tls_certificate_expiry_timestamp_seconds{job="warmshelf", instance="bad"}', values: 864000x60}
      - {series: 'warmshelf_tls_certificate_lifetime_seconds{job="warmshelf", instance="bad"}', values: 7776000x60}
      - {series: 'warmshelf_tls_certificate_expiry_timestamp_seconds{job="warmshelf", instance="good"}', values: 1728000x60}
      - {series: 'warmshelf_tls_certificate_lifetime_seconds{job="warmshelf", instance="good"}', values: 7776000x60}
      - {series: 'warmshelf_tls_certificate_expiry_timestamp_seconds{job="warmshelf", instance="short-lived"}', values: 43200x60}
      - {series: 'warmshelf_tls_certificate_lifetime_seconds{job="warmshelf", instance="short-lived"}', values: 86400x60}
      - {series: 'warmshelf_tls_certificate_expiry_timestamp_seconds{job="warmshelf", instance="expired"}', values: 60x60}
      - {series: 'warmshelf_tls_certificate_lifetime_seconds{job="warmshelf", instance="expired"}', values: 86400x60}
    alert_rule_test:
      - alertname: WarmshelfCertificateExpiring
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning}
            exp_annotations: {summary: "A certificate expires soon."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_tls_certificate_expiry_timestamp_seconds{job="warmshelf", instance="bad"}', values: 600x60}
    alert_rule_test:
      - {alertname: WarmshelfCertificateExpired, eval_time: 9m, exp_alerts: []}
      - alertname: WarmshelfCertificateExpired
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: critical}
            exp_annotations: {summary: "A certificate has expired, so new TLS connections fail."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_reload_failed{job="warmshelf", instance="bad"}', values: 1x60}
      - {series: 'warmshelf_reload_failed{job="warmshelf", instance="good"}', values: 1 1 0x58}
    alert_rule_test:
      - alertname: WarmshelfReloadFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning}
            exp_annotations: {summary: "The server still uses old passwords or certificates."}

  - interval: 1m
    input_series:
      - {series: 'memcached_connections_rejected_total{job="warmshelf", instance="bad"}', values: 0+1x15 15x45}
      - {series: 'memcached_connections_listener_disabled_total{job="warmshelf", instance="bad"}', values: 0x30 1+1x30}
      - {series: 'memcached_connections_rejected_total{job="warmshelf", instance="good"}', values: 7x60}
    alert_rule_test:
      - alertname: WarmshelfConnectionsRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: critical}
            exp_annotations: {summary: "New connections are turned away."}
      - {alertname: WarmshelfConnectionsRefused, eval_time: 25m, exp_alerts: []}
      - alertname: WarmshelfConnectionsRefused
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: critical}
            exp_annotations: {summary: "New connections are turned away."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_connection_borrowed_bytes{job="warmshelf", instance="bad"}', values: 2097152x60}
      - {series: 'warmshelf_connection_borrowed_bytes{job="warmshelf", instance="good"}', values: 2097152x5 0x55}
    alert_rule_test:
      - {alertname: WarmshelfMemoryLimitTight, eval_time: 5m, exp_alerts: []}
      - alertname: WarmshelfMemoryLimitTight
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning}
            exp_annotations: {summary: "The cache gives up memory so that its connections fit the container."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_flash_unusable_files{job="warmshelf", instance="bad"}', values: 1x60}
      - {series: 'warmshelf_flash_unusable_files{job="warmshelf", instance="good"}', values: 0x60}
    alert_rule_test:
      - alertname: WarmshelfFlashUnusable
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning}
            exp_annotations: {summary: "The server runs without a file of ext_path."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_flash_errors_total{job="warmshelf", instance="bad", operation="write"}', values: 0 3x59}
      - {series: 'warmshelf_flash_bad_checksums_total{job="warmshelf", instance="bad"}', values: 0x30 1x30}
    alert_rule_test:
      - alertname: WarmshelfFlashErrors
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning, operation: write}
            exp_annotations: {summary: "Reads or writes of flash fail."}
      - {alertname: WarmshelfFlashErrors, eval_time: 25m, exp_alerts: []}
      - alertname: WarmshelfFlashErrors
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning}
            exp_annotations: {summary: "Reads or writes of flash fail."}

  - interval: 1m
    input_series:
      - {series: 'warmshelf_evictions_total{job="warmshelf", instance="bad", cause="flash_slow"}', values: 0+9x60}
      - {series: 'warmshelf_evictions_total{job="warmshelf", instance="good", cause="flash_full"}', values: 0+9x60}
    alert_rule_test:
      - {alertname: WarmshelfFlashFallsBehind, eval_time: 10m, exp_alerts: []}
      - alertname: WarmshelfFlashFallsBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: warmshelf, instance: bad, severity: warning, cause: flash_slow}
            exp_annotations: {summary: "Items are evicted that flash has room for."}
