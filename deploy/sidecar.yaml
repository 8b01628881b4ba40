# An agent with Gatekeeper beside it, for Kubernetes 1.29 or later. Only the sidecar has the
# keys, the database and the server's credentials. docs/deployment.md makes the three secrets.
apiVersion: v1
kind: ConfigMap
metadata:
  name: gatekeeper
data:
  config.yaml: |
    store: ${DATABASE_URL}
    mode: approved
    approval: {skip: ["@read-only"]}
    auth:
      url: http://127.0.0.1:8750 # the token never leaves the pod
    callers:
      agent:
        token: "sha256:REPLACE" # from `gatekeeper token agent`
    servers:
      issues:
        url: https://issues.example.com/mcp
        headers: {Authorization: "Bearer ${ISSUES_TOKEN}"}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: agent
spec:
  replicas: 3
  selector:
    matchLabels: {app: agent}
  template:
    metadata:
      labels: {app: agent}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: gatekeeper
          image: registry.example.com/gatekeeper:1 # built from deploy/Dockerfile
          restartPolicy: Always # a sidecar: it starts before the agent, and stops after it
          args: [serve, --listen, "0.0.0.0:8750"] # probes come to the pod's address
          envFrom:
            - secretRef: {name: gatekeeper-env}
          startupProbe:
            httpGet: {path: /healthz, port: 8750}
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: 8750}
          readinessProbe:
            httpGet: {path: /readyz, port: 8750}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/gatekeeper, readOnly: true}
            - {name: state, mountPath: /var/lib/gatekeeper}
            # Gatekeeper writes the public key beside the others, so each is mounted by itself.
            - {name: key-folder, mountPath: /var/lib/gatekeeper/keys}
            - {name: keys, mountPath: /var/lib/gatekeeper/keys/signing.pem, subPath: signing.pem, readOnly: true}
            - {name: keys, mountPath: /var/lib/gatekeeper/keys/bundle.key, subPath: bundle.key, readOnly: true}
            - {name: keys, mountPath: /var/lib/gatekeeper/keys/logins.key, subPath: logins.key, readOnly: true}
      containers:
        - name: agent
          image: registry.example.com/agent:1
          env:
            - {name: MCP_URL, value: "http://127.0.0.1:8750/mcp/issues"}
            - name: MCP_TOKEN
              valueFrom:
                secretKeyRef: {name: agent-token, key: token}
      volumes:
        - name: config
          configMap: {name: gatekeeper}
        - name: state
          emptyDir: {}
        - name: key-folder
          emptyDir: {medium: Memory}
        - name: keys
          secret: {secretName: gatekeeper-keys, defaultMode: 0440}
---
# No other pod reaches the sidecar. Probes from the node still do.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: agent
spec:
  podSelector:
    matchLabels: {app: agent}
  policyTypes: [Ingress]
