{{- $wanted := dict -}}
{{- if not .Values.auth.existingSecret }}
{{- $_ := set $wanted "tokens" (list "token" "ray-token") }}
{{- end }}
{{- if not .Values.store.existingSecret }}
{{- $_ := set $wanted "store-keys" (list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY") }}
{{- end }}
{{- range $component, $keys := $wanted }}
{{- $present := lookup "v1" "Secret" $.Release.Namespace (printf "%s-%s" (include "arrayplan.name" $) $component) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "arrayplan.metadata" (list $ $component) | nindent 2 }}
data:
  {{- include "arrayplan.keptSecretData" (prepend $keys $present) | trim | nindent 2 }}
{{- end }}
