{{/* Takes (list $ "component" resources port). */}}
{{- define "arrayplan.rayPod" -}}
{{- $root := first . -}}
metadata:
  labels:
    {{- include "arrayplan.selector" (slice . 0 2) | nindent 4 }}
spec:
  {{- include "arrayplan.pod" $root | nindent 2 }}
  containers:
    - name: ray
      {{- include "arrayplan.container" $root | nindent 6 }}
      env:
        {{- include "arrayplan.rayEnv" $root | nindent 8 }}
        {{- include "arrayplan.gurobiEnv" $root | nindent 8 }}
      # KubeRay's own probes need Ray's dashboard, which the image leaves out.
      readinessProbe:
        tcpSocket: {port: {{ index . 3 }}}
      livenessProbe:
        tcpSocket: {port: {{ index . 3 }}}
        initialDelaySeconds: 60
        failureThreshold: 6
      resources: {{ index . 2 | toJson }}
      volumeMounts:
        {{- include "arrayplan.mounts" (list $root "gurobi") | nindent 8 }}
  volumes:
    {{- include "arrayplan.volumes" (list $root "gurobi") | nindent 4 }}
{{- end }}

{{- if eq .Values.ray.mode "kuberay" }}
{{- $ray := .Values.ray.kuberay }}
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  {{- include "arrayplan.metadata" (list . "ray") | nindent 2 }}
spec:
  headGroupSpec:
    rayStartParams: {num-cpus: "0", include-dashboard: "false"}
    template:
      {{- include "arrayplan.rayPod" (list . "ray-head" $ray.head.resources 6379) | nindent 6 }}
  workerGroupSpecs:
    - groupName: workers
      replicas: {{ int $ray.workers.replicas }}
      minReplicas: {{ int $ray.workers.replicas }}
      maxReplicas: {{ int $ray.workers.replicas }}
      rayStartParams: {node-manager-port: "6380"}
      template:
        {{- include "arrayplan.rayPod" (list . "ray-worker" $ray.workers.resources 6380) | nindent 8 }}
{{- end }}
