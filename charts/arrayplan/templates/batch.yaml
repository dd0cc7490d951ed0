{{- if .Values.batch.enabled }}
{{- /* A Job can't be changed, so each revision has its own. */}}
{{- $id := list . (printf "batch-%d" (int .Release.Revision)) }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "arrayplan.metadata" $id | nindent 2 }}
spec:
  backoffLimit: 6
  podFailurePolicy:
    rules:
      # Bad input does not get better.
      - action: FailJob
        onExitCodes: {operator: In, values: [2]}
  template:
    metadata:
      labels:
        {{- include "arrayplan.selector" $id | nindent 8 }}
    spec:
      {{- include "arrayplan.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: batch
          {{- include "arrayplan.container" . | nindent 10 }}
          args:
            - arrayplan
            - batch
            - {{ printf "/maps/%s" .Values.batch.map | quote }}
            - --out=s3://{{ .Values.store.bucket }}/{{ .Values.batch.out }}
            - --ray-address={{ include "arrayplan.rayAddress" . }}
            - --metrics-port=9464
            {{- range .Values.batch.args }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: ARRAYPLAN_HOST, value: 0.0.0.0}
            {{- include "arrayplan.storeEnv" . | nindent 12 }}
            {{- include "arrayplan.rayEnv" . | nindent 12 }}
            {{- include "arrayplan.gurobiEnv" . | nindent 12 }}
          ports:
            - {name: metrics, containerPort: 9464}
          resources: {{ toJson .Values.batch.resources }}
          volumeMounts:
            - {name: maps, mountPath: /maps, readOnly: true}
            {{- include "arrayplan.mounts" (list . "gurobi") | nindent 12 }}
      volumes:
        - name: maps
          persistentVolumeClaim: {claimName: {{ .Values.batch.existingClaim | quote }}, readOnly: true}
        {{- include "arrayplan.volumes" (list . "gurobi") | nindent 8 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "arrayplan.metadata" (list . "batch") | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "arrayplan.selector" $id | nindent 4 }}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
{{- end }}
