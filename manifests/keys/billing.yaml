# One client in the middle of a rotation. Public keys may be kept in git. The
# private halves of these two were thrown away, so they admit nobody.
apiVersion: v1
kind: Secret
metadata:
  name: billing-2030
  labels: {countersign/client: "true"}
  annotations: {countersign/not-after: "2031-01-31T00:00:00Z"}
stringData:
  client-id: billing
  public-key: "GYYRja529kHIHR/0/Sas8+5NPefAhWO68OAL8ticAjM="
---
apiVersion: v1
kind: Secret
metadata:
  name: billing-2031
  labels: {countersign/client: "true"}
  annotations: {countersign/not-before: "2031-01-01T00:00:00Z"}
stringData:
  client-id: billing
  public-key: "d2nFkM/h9oIDlHCFyvIfnzv0iGfOWnLFbSVTVu9jsRM="
