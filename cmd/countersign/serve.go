package main

import (
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/countersign/countersign/authz"
)

func serveCommand() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Run the ext_authz server and its admin port.

Changes to the configuration, keys and certificates take effect by themselves.
SIGTERM drains the server.`,
		Example: "  countersign serve --config countersign.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Whoever sends this wants a reload, not an empty replay store.
			signal.Ignore(syscall.SIGHUP)
			return authz.Serve(untilSignal(cmd), file)
		},
	}
	configFlag(cmd, &file, defaultConfig)
	return cmd
}
