package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/countersign/countersign/internal/config"
)

func probeCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:     "probe [ADDRESS]",
		Short:   "Wait until a server is ready",
		Long:    "Ask a server's gRPC health service, without TLS, until it is serving. The image has no other tool for that.",
		Example: "  countersign probe countersign.countersign:9191",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			address := append(args, config.Default().Listen.String())[0]
			conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithDisableServiceConfig())
			if err != nil {
				return err
			}
			defer conn.Close()
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
			defer cancel()
			states, err := grpc_health_v1.NewHealthClient(conn).Watch(ctx, &grpc_health_v1.HealthCheckRequest{}, grpc.WaitForReady(true))
			for err == nil {
				var state *grpc_health_v1.HealthCheckResponse
				if state, err = states.Recv(); state.GetStatus() == grpc_health_v1.HealthCheckResponse_SERVING {
					_, err = fmt.Fprintln(cmd.OutOrStdout(), address, "is ready")
					return err
				}
			}
			return fmt.Errorf("%s is not ready: %w", address, err)
		},
	}
	cmd.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "how long to wait")
	return cmd
}
