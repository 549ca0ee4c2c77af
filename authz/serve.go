package authz

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/countersign/countersign/internal/config"
)

// serve answers on both ports until ctx ends, and then drains.
func (s *server) serve(ctx context.Context) error {
	checks, err := listen(s.started.Listen)
	if err != nil {
		return s.started.ErrorAt("listen", err)
	}
	defer checks.Close()
	probes, err := listen(s.started.Admin)
	if err != nil {
		return s.started.ErrorAt("admin", err)
	}

	rpc, status := s.newGRPC()
	admin := &http.Server{Handler: s.adminHandler(), ReadHeaderTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	defer admin.Close()
	failed := make(chan error, 2)
	go func() { failed <- rpc.Serve(checks) }()
	go func() { failed <- admin.Serve(probes) }()
	s.log.Info("listening", "listen", checks.Addr().String(), "admin", probes.Addr().String(), "clients", s.current.Load().Keys.Clients())

	if why := s.ready(); why != nil {
		s.log.Info("not ready yet", "why", why.Error())
	}

	wasReady := false
	for tick := time.Tick(100 * time.Millisecond); ; {
		select {
		case err := <-failed:
			rpc.Stop()
			return err
		case <-ctx.Done():
			s.drain(rpc, status)
			return nil
		case <-tick:
			if why := s.ready(); wasReady != (why == nil) {
				wasReady = !wasReady
				s.announce(status, why)
			}
		}
	}
}

func (s *server) announce(status *health.Server, unready error) {
	if unready != nil {
		setHealth(status, grpc_health_v1.HealthCheckResponse_NOT_SERVING)
		s.log.Warn("not ready", "why", unready.Error())
		return
	}
	setHealth(status, grpc_health_v1.HealthCheckResponse_SERVING)
	s.log.Info("ready")
}

// drain fails the probes, goes on answering while proxies notice, and then lets
// the checks under way finish.
func (s *server) drain(rpc *grpc.Server, status *health.Server) {
	shutdown := s.current.Load().Config.Shutdown
	s.log.Info("draining")
	s.draining.Store(true)
	status.Shutdown()
	time.Sleep(shutdown.Delay)

	impatience := time.AfterFunc(shutdown.Timeout, rpc.Stop)
	defer impatience.Stop()
	rpc.GracefulStop()
}

func (s *server) adminHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := s.ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	mux.Handle("GET /metrics", promhttp.HandlerFor(s.metrics, promhttp.HandlerOpts{}))
	return mux
}

func listen(a config.Address) (net.Listener, error) {
	l, err := net.Listen(a.Network, a.Address)
	if a.Network != "unix" {
		return l, err
	}
	if err != nil && abandoned(a.Address) && os.Remove(a.Address) == nil {
		l, err = net.Listen(a.Network, a.Address)
	}
	if err != nil {
		return nil, err
	}
	// The proxy runs as another user. The folder decides who may connect.
	if err := os.Chmod(a.Address, 0o666); err != nil { //nolint:gosec // see above
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// abandoned reports whether path is the socket of a process that has died.
func abandoned(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
