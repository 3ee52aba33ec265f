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
            - github.com/warmshelf/warmshelf/internal/admission
            - github.com/warmshelf/warmshelf/internal/clock
            - github.com/warmshelf/warmshelf/internal/encoded
            - github.com/warmshelf/warmshelf/internal/flash
            - github.com/warmshelf/warmshelf/internal/offheap
            - github.com/warmshelf/warmshelf/internal/snapshot
            - github.com/warmshelf/warmshelf/internal/spin
            - github.com/warmshelf/warmshelf/internal/store
        # Within the store, imports run down the list in store/store.go. Each rule names a package,
        # and the folders that may import it.
        imports-of-saved:
          files: ["**/internal/store/*/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/store/saved, desc: only the store saves and loads}]
        imports-of-reclaim:
          files: ["**/internal/store/*/**", "!**/internal/store/saved/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/store/reclaim, desc: the sources of memory do not know who asks}]
        imports-of-compressor:
          files: ["**/internal/store/*/**", "!**/internal/store/reclaim/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/store/compressor, desc: only the planner starts compression}]
        imports-of-offload:
          files: ["**/internal/store/*/**", "!**/internal/store/reclaim/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/store/offload, desc: only the planner moves values to flash}]
        imports-of-plan:
          files: ["**/internal/store/*/**", "!**/internal/store/reclaim/**", "!**/internal/store/compressor/**", "!**/internal/store/offload/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/store/plan, desc: the items do not decide where memory comes from}]
        imports-of-value:
          files: ["**/internal/store/*/**", "!**/internal/store/saved/**", "!**/internal/store/compressor/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/store/value, desc: the items do not know what a value means}]
        imports-of-items:
          files: ["**/internal/store/*/**", "!**/internal/store/saved/**", "!**/internal/store/reclaim/**", "!**/internal/store/compressor/**", "!**/internal/store/offload/**", "!**/internal/store/value/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/store/items, desc: the planner and the data structures do not know the table}]
        imports-of-flash:
          files: ["**/internal/store/*/**", "!**/internal/store/saved/**", "!**/internal/store/offload/**", "!$test"]
          deny: [{pkg: github.com/warmshelf/warmshelf/internal/flash, desc: only offload and saved know flash}]
        plain-requests:
          files: ["**/internal/store/{counter,delete,draft,item,put,read,walk,worker}.go"]
          deny:
            - {pkg: github.com/warmshelf/warmshelf/internal/flash, desc: the unpacker stands between requests and flash}
            - {pkg: github.com/warmshelf/warmshelf/internal/store/compress, desc: the planner stands between requests and compression}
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
