# The StatefulSet of the directory above, with cold values on flash. Apply it instead of that one:
#   kubectl apply -f service.yaml -f disruption-budget.yaml -f flash/statefulset.yaml
# Kubernetes cannot change the claim template of a StatefulSet that exists, so delete that first.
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
            # 1 GiB of memory has the keys for 50 GiB of values from about 8 KB up; see docs/flash.md.
            - --extended=ext_path=/data/flash:50g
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
          # The memory limit of the arguments, 40 KiB for each connection, 32 MiB,
          # and 4 MiB of write buffers for each file of ext_path.
          resources:
            requests:
              cpu: "1"
              memory: 1220Mi
            limits:
              memory: 1220Mi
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
        # Name a class of local SSDs here. A read from a network disk takes far longer.
        # storageClassName: local-ssd
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            # The file of ext_path and twice the memory limit, within 90% of the volume.
            storage: 60Gi
