apiVersion: 1
providers:
  - {name: arrayplan, type: file, options: {path: /etc/arrayplan/dashboards}}
