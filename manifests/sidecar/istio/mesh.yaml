meshConfig:
  extensionProviders:
  - name: countersign-sidecar
    envoyExtAuthzGrpc:
      service: api/countersign.sidecar.local
      port: 9191
      timeout: 2s
      statusOnError: "503"
      includeRequestBodyInCheck: {maxRequestBytes: 4194304, packAsBytes: true}
