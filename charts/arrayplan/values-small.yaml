# The least that works, for a trial on one node.
store:
  bundled:
    size: 5Gi
serviceDefaults:
  workers: 1
  queue: 8
  resources:
    requests: {cpu: 50m, memory: 256Mi}
services:
  planner:
    workers: 1
    queue: 8
  propagation:
    resources:
      requests: {cpu: 250m, memory: 1536Mi}
  validation:
    resources:
      requests: {cpu: 100m}
