package main

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/countersign/countersign/internal/outgoing"
)

func signCommand() *cobra.Command {
	var c call
	cmd := &cobra.Command{
		Use:   "sign URL",
		Short: "Print the headers of a signed request",
		Long: `Sign a request and print its headers, one a line, without sending it. Those given
with -H are among them. Send them with the same method, URL and body.`,
		Example: `  countersign sign --client billing --key billing.key -d amount=100 https://api.example.com/orders > headers
  curl -H @headers -d amount=100 https://api.example.com/orders`,
		RunE: func(cmd *cobra.Command, args []string) error {
			var header http.Header
			signer, err := c.signer(cmd, outgoing.Func(func(signed *http.Request) (*http.Response, error) {
				header = signed.Header
				return nil, errNotSent
			}))
			if err != nil {
				return err
			}
			req, err := c.request(cmd, args[0])
			if err != nil {
				return err
			}
			if target := req.URL.RequestURI(); !strings.Contains(args[0]+"/", target) && target != "/" || strings.Contains(target+"/", "./") {
				cmd.PrintErrf("The signed path is %s. Send exactly that; curl may need --path-as-is.\n", target)
			}
			if _, err := signer.RoundTrip(req); !errors.Is(err, errNotSent) { //nolint:bodyclose // there is no response
				return err
			}
			if c.data != nil && header.Get("Content-Type") == "" {
				header.Set("Content-Type", "") // or curl would add its own
			}
			for _, name := range slices.Sorted(maps.Keys(header)) {
				for _, value := range header[name] {
					fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", name, value)
				}
			}
			return nil
		},
	}
	c.declare(cmd)
	return cmd
}

var errNotSent = errors.New("signed, but not sent")
