version: "2"
run:
  build-tags: [apiserver, host, proxy]
  allow-parallel-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, misspell, nilerr, nolintlint, unconvert, unparam]
  exclusions:
    presets: [std-error-handling]
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    # A request travels one way: transport -> protocol -> store.
    depguard:
      rules:
        store:
          files: ["**/internal/store/**", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - github.com/klauspost/compress/s2
            - github.com/warmshelf/warmshelf/internal/clock
            - github.com/warmshelf/warmshelf/internal/encoded
            - github.com/warmshelf/warmshelf/internal/flash
            - github.com/warmshelf/warmshelf/internal/offheap
            - github.com/warmshelf/warmshelf/internal/spin
            - github.com/warmshelf/warmshelf/internal/store
        no-sockets:
          files: ["**/internal/store/**", "**/internal/protocol/**", "!$test"]
          deny:
            - {pkg: net$, desc: only the transport knows sockets}
            - {pkg: golang.org/x/sys, desc: only the transport knows sockets}
            - {pkg: github.com/warmshelf/warmshelf/internal/transport, desc: the transport calls the protocol}
            - {pkg: github.com/warmshelf/warmshelf/internal/server, desc: the server wires the parts}
        transport:
          files: ["**/internal/transport/**", "!$test"]
          deny:
            - {pkg: github.com/warmshelf/warmshelf/internal/store, desc: the transport knows no command}
            - {pkg: github.com/warmshelf/warmshelf/internal/server, desc: the server wires the parts}
        unsafe:
          files: ["$all", "!**/internal/offheap/**", "!**/internal/transport/kernel/**", "!**/bench/**/*_linux.go"]
          deny:
            - {pkg: unsafe, desc: only offheap and the kernel interface may use unsafe}
formatters:
  enable: [gofmt]
