apiVersion: v1
kind: Pod
metadata:
  {{- include "arrayplan.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "arrayplan.pod" . | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: plan
      {{- include "arrayplan.container" . | nindent 6 }}
      args:
        - arrayplan
        - plan
        - /opt/arrayplan/examples/district.geojson
        - --center=50,10
        - --server={{ include "arrayplan.name" . }}-planner:50051
      env:
        {{- include "arrayplan.fromSecret" (list "ARRAYPLAN_TOKEN" (include "arrayplan.authSecret" .) "token") | nindent 8 }}
        {{- if .Values.tls.existingSecret }}
        - {name: ARRAYPLAN_TLS_CA, value: /etc/arrayplan/tls/ca.crt}
        {{- end }}
      resources:
        requests: {cpu: 100m, memory: 256Mi}
        limits: {memory: 512Mi}
      volumeMounts:
        {{- include "arrayplan.mounts" (list . "tls") | nindent 8 }}
  volumes:
    {{- include "arrayplan.volumes" (list . "tls") | nindent 4 }}
