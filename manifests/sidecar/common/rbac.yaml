apiVersion: v1
kind: ServiceAccount
metadata: {name: orders}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: orders-countersign}
rules:
# RBAC cannot limit a watch by label, so this covers every Secret.
- {apiGroups: [""], resources: [secrets], verbs: [list, watch]}
- {apiGroups: [""], resources: [events], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: orders-countersign}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: orders-countersign}
subjects: [{kind: ServiceAccount, name: orders}]
