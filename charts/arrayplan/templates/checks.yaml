{{- /* Values that are each right, but wrong together. */ -}}
{{- $store := .Values.store -}}
{{- if and (eq $store.mode "external") (not $store.existingSecret) }}
{{- fail "store.existingSecret is needed when store.mode is external" }}
{{- end }}
{{- $outside := or (eq $store.mode "external") (eq .Values.ray.mode "external") -}}
{{- if and $outside .Values.networkPolicy.enabled (not .Values.networkPolicy.egress) }}
{{- fail "networkPolicy.egress needs a rule that lets the pods reach the external S3 or Ray" }}
{{- end }}
{{- if and (eq .Values.ray.mode "external") .Values.ray.external.useToken (not .Values.auth.existingSecret) }}
{{- fail "auth.existingSecret, with the cluster's ray-token, is needed when ray.external.useToken is set" }}
{{- end }}
{{- if and .Values.batch.enabled (not (and .Values.batch.existingClaim .Values.batch.map)) }}
{{- fail "batch.existingClaim and batch.map are needed when batch.enabled is set" }}
{{- end }}
