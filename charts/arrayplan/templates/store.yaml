{{- if eq .Values.store.mode "bundled" }}
{{- $id := list . "store" }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "arrayplan.metadata" $id | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "arrayplan.name" . }}-store
  selector:
    matchLabels:
      {{- include "arrayplan.selector" $id | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "arrayplan.selector" $id | nindent 8 }}
    spec:
      {{- include "arrayplan.pod" . | nindent 6 }}
      containers:
        - name: store
          {{- include "arrayplan.container" . | nindent 10 }}
          args: [arrayplan-store, -dir=/data, -s3.ip.bind=0.0.0.0, -s3.port=8333]
          env:
            {{- include "arrayplan.storeEnv" . | nindent 12 }}
          ports:
            - {name: s3, containerPort: 8333}
          startupProbe:
            httpGet: {path: /healthz, port: s3}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /healthz, port: s3}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: s3}
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{ toJson .Values.store.bundled.resources }}
          volumeMounts:
            - {name: data, mountPath: /data}
            {{- include "arrayplan.mounts" (list .) | nindent 12 }}
      volumes:
        {{- include "arrayplan.volumes" (list .) | nindent 8 }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.store.bundled.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.store.bundled.size }}}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "arrayplan.metadata" $id | nindent 2 }}
spec:
  selector:
    {{- include "arrayplan.selector" $id | nindent 4 }}
  ports:
    - {name: s3, port: 8333, targetPort: s3}
{{- end }}
