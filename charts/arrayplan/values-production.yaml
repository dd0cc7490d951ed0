# A starting point for production. Make the three secrets first, and put in your own S3 server.
auth:
  existingSecret: arrayplan-tokens
tls:
  existingSecret: arrayplan-tls
store:
  mode: external
  existingSecret: arrayplan-s3
  external:
    endpoint: https://s3.example.com
ray:
  mode: kuberay
serviceDefaults:
  autoscaling:
    enabled: true
services:
  planner:
    workers: 8
    queue: 256
networkPolicy:
  egress:
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [169.254.0.0/16]
      ports:
        - {protocol: TCP, port: 443}
monitoring:
  serviceMonitor: true
  prometheusRule: true
  dashboards: true
