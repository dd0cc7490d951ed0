{{- $prefix := include "arrayplan.name" . -}}
{{- $stages := list "environment" "propagation" "optimization" "validation" -}}
{{- range $name := prepend $stages "planner" }}
{{- $own := mergeOverwrite (deepCopy $.Values.serviceDefaults) (get $.Values.services $name | default dict) }}
{{- $id := list $ $name }}
{{- $usesRay := has $name (list "planner" "propagation") }}
{{- $solves := has $name (list "planner" "optimization") }}
{{- $secrets := ternary (list $ "tls" "gurobi") (list $ "tls") $solves }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "arrayplan.metadata" $id | nindent 2 }}
spec:
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "arrayplan.selector" $id | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "arrayplan.selector" $id | nindent 8 }}
    spec:
      {{- include "arrayplan.pod" $ | nindent 6 }}
      # The planner gives its plans the grace time, and then its calls.
      terminationGracePeriodSeconds: {{ add 10 (mul 2 $.Values.graceSeconds) }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "arrayplan.selector" $id | nindent 14 }}
      containers:
        - name: {{ $name }}
          {{- include "arrayplan.container" $ | nindent 10 }}
          args: [arrayplan, serve, {{ $name }}]
          env:
            - {name: ARRAYPLAN_HOST, value: 0.0.0.0}
            - {name: ARRAYPLAN_PORT, value: "50051"}
            - {name: ARRAYPLAN_METRICS_PORT, value: "9464"}
            - {name: ARRAYPLAN_STORE, value: "s3://{{ $.Values.store.bucket }}/{{ $.Values.store.prefix }}"}
            - {name: ARRAYPLAN_WORKERS, value: {{ int $own.workers | quote }}}
            - {name: ARRAYPLAN_QUEUE, value: {{ int $own.queue | quote }}}
            - {name: ARRAYPLAN_MAX_UPLOAD_MB, value: {{ int $.Values.maxUploadMb | quote }}}
            - {name: ARRAYPLAN_GRACE_S, value: {{ int $.Values.graceSeconds | quote }}}
            {{- include "arrayplan.fromSecret" (list "ARRAYPLAN_TOKEN" (include "arrayplan.authSecret" $) "token") | nindent 12 }}
            {{- include "arrayplan.storeEnv" $ | nindent 12 }}
            {{- if $.Values.tls.existingSecret }}
            - {name: ARRAYPLAN_TLS_CERT, value: /etc/arrayplan/tls/tls.crt}
            - {name: ARRAYPLAN_TLS_KEY, value: /etc/arrayplan/tls/tls.key}
            - {name: ARRAYPLAN_TLS_CA, value: /etc/arrayplan/tls/ca.crt}
            - {name: ARRAYPLAN_TLS_NAME, value: {{ $prefix }}-planner}
            {{- end }}
            {{- if eq $name "planner" }}
            {{- range $stages }}
            - {name: ARRAYPLAN_{{ upper . }}_ADDRESS, value: "{{ $prefix }}-{{ . }}:50051"}
            {{- end }}
            {{- end }}
            {{- if $usesRay }}
            - {name: ARRAYPLAN_RAY_ADDRESS, value: {{ include "arrayplan.rayAddress" $ | quote }}}
            {{- include "arrayplan.rayEnv" $ | nindent 12 }}
            {{- end }}
            {{- if $solves }}
            {{- include "arrayplan.gurobiEnv" $ | nindent 12 }}
            {{- end }}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          # Over HTTP, because Kubernetes' gRPC probes can't speak TLS.
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{ toJson $own.resources }}
          volumeMounts:
            {{- include "arrayplan.mounts" $secrets | nindent 12 }}
      volumes:
        {{- include "arrayplan.volumes" $secrets | nindent 8 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "arrayplan.metadata" $id | nindent 2 }}
spec:
  {{- if ne $name "planner" }}
  # Headless, so that the planner spreads its calls over every pod. A cluster IP would pin them all to one.
  clusterIP: None
  {{- end }}
  selector:
    {{- include "arrayplan.selector" $id | nindent 4 }}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "arrayplan.metadata" $id | nindent 2 }}
spec:
  maxUnavailable: {{ int $own.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "arrayplan.selector" $id | nindent 6 }}
{{- with $own.autoscaling }}
{{- if .enabled }}
{{- if gt (int .minReplicas) (int .maxReplicas) }}
{{- fail (printf "the %s service's autoscaling.minReplicas is above its maxReplicas" $name) }}
{{- end }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "arrayplan.metadata" $id | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $prefix }}-{{ $name }}}
  minReplicas: {{ int .minReplicas }}
  maxReplicas: {{ int .maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int .targetCpuPercent }}}
{{- end }}
{{- end }}
{{- end }}
