package attach

import (
	"fmt"
	"time"
)

// A Service is countersign as the chart installs it.
type Service struct {
	Name, Namespace string
	Port            int
	Timeout         time.Duration
	MaxBodyBytes    int
}

// object begins an object that is named after the service, up to its spec.
func (s Service) object(d *document, apiVersion, kind, namespace string) {
	d.add(`
apiVersion: %v
kind: %v
metadata:
  name: %v
  namespace: %v
spec:`, apiVersion, kind, quote(s.Name), quote(namespace))
}

func reference(kind, name string) string {
	return fmt.Sprintf("{group: gateway.networking.k8s.io, kind: %v, name: %v}", kind, quote(name))
}
