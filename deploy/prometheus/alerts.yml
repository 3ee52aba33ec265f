# Alert rules for warmshelf. Add this file to Prometheus's rule_files, and name the job that
# scrapes --http "warmshelf". docs/troubleshooting.md has an entry for each alert.
groups:
  - name: warmshelf
    rules:
      - alert: WarmshelfDown
        expr: up{job="warmshelf"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The server does not answer scrapes."}

      - alert: WarmshelfNotServing
        expr: memcached_up{job="warmshelf"} == 0
        for: 30m
        labels: {severity: critical}
        annotations: {summary: "The server has not taken clients for half an hour."}

      - alert: WarmshelfSaveWillNotFit
        expr: warmshelf_restart_save_fits == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A stop now would lose some or all of the cache."}

      - alert: WarmshelfStartedEmpty
        expr: >-
          warmshelf_restart_load_outcome{outcome=~"too_old|rejected"} == 1
          and ignoring (outcome) memcached_uptime_seconds < 3600
        labels: {severity: warning}
        annotations: {summary: "The saved cache was not loaded."}

      - alert: WarmshelfCertificateExpiring
        expr: >-
          0 < warmshelf_tls_certificate_expiry_timestamp_seconds - time()
          < clamp_max(warmshelf_tls_certificate_lifetime_seconds / 4, 14 * 86400)
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A certificate expires soon."}

      - alert: WarmshelfCertificateExpired
        expr: warmshelf_tls_certificate_expiry_timestamp_seconds <= time()
        labels: {severity: critical}
        annotations: {summary: "A certificate has expired, so new TLS connections fail."}

      - alert: WarmshelfReloadFailed
        expr: warmshelf_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The server still uses old passwords or certificates."}

      - alert: WarmshelfConnectionsRefused
        expr: >-
          increase(memcached_connections_rejected_total{job="warmshelf"}[5m]) > 0
          or increase(memcached_connections_listener_disabled_total{job="warmshelf"}[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "New connections are turned away."}

      - alert: WarmshelfMemoryLimitTight
        expr: warmshelf_connection_borrowed_bytes > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The cache gives up memory so that its connections fit the container."}

      - alert: WarmshelfFlashUnusable
        expr: warmshelf_flash_unusable_files > 0
        labels: {severity: warning}
        annotations: {summary: "The server runs without a file of ext_path."}

      - alert: WarmshelfFlashErrors
        expr: >-
          increase(warmshelf_flash_errors_total[10m]) > 0
          or increase(warmshelf_flash_bad_checksums_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Reads or writes of flash fail."}

      - alert: WarmshelfFlashFallsBehind
        expr: rate(warmshelf_evictions_total{cause=~"flash_slow|flash_budget"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Items are evicted that flash has room for."}
