apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: warmshelf
  labels:
    app.kubernetes.io/name: warmshelf
spec:
  serviceName: warmshelf
  replicas: 3
  # This is for scaling. Updates still replace one pod at a time.
  podManagementPolicy: Parallel
  # A pod that was scaled away must not return with what it held then.
  persistentVolumeClaimRetentionPolicy:
    whenScaled: Delete
    whenDeleted: Delete
  selector:
    matchLabels:
      app.kubernetes.io/name: warmshelf
  template:
    metadata:
      labels:
        app.kubernetes.io/name: warmshelf
    spec:
      # Time to save the cache: 30 s, and 1 s for every 25 MiB of the memory limit.
      terminationGracePeriodSeconds: 75
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 11211
        runAsGroup: 11211
        fsGroup: 11211
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: warmshelf
      containers:
        - name: warmshelf
          # No image is published: build the Dockerfile, and name your copy here.
          image: registry.invalid/warmshelf:latest
          args:
            - --memory-limit=1024
            - --conn-limit=4096
            - --threads=2
            - --port=11211
            - --memory-file=/data/cache
            - --restart-max-age=5m
            - --http=:9150
            # SRV records name the pods. A pod keeps its name at a restart, but not its address.
            - --cluster-dns=_memcache._tcp.warmshelf
            - --log-format=json
          ports:
            - name: memcache
              containerPort: 11211
            - name: http
              containerPort: 9150
          # The memory limit of the arguments, 40 KiB for each connection, and 32 MiB.
          resources:
            requests:
              cpu: "1"
              memory: 1216Mi
            limits:
              memory: 1216Mi
          # /healthz answers while a saved cache loads, and /readyz only afterwards.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            # Twice the memory limit of the arguments.
            storage: 2Gi
